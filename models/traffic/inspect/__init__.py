"""`filterbench inspect`: what is understood of files, with no filter run."""
