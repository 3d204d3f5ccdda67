"""All that knows of roads. It joins the frame as any plugin does."""
