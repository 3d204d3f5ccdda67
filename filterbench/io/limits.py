"""How much a file or a command may hold."""

JOBS = 20_000  # In one sweep.
TABLE_BYTES = 1_000_000_000  # After unpacking.
TABLE_ROWS = 5_000_000
TABLE_COLUMNS = 500
READINGS = 20_000_000  # Rows, once each column of a slot or sensor is a row of its own.
FILES = 50_000  # For one setting, counting the members of archives.
ARCHIVE_NESTING = 3
GRID_CELLS = 10_000_000  # Times by sensors, once gaps are filled in.
EMPTY_INTERVALS = 30_000  # In a file of which under a twentieth has readings.
WORKBOOK_BYTES = 400_000_000  # After unpacking.
EVENT_BYTES = 200_000_000
YAML_BYTES = 5_000_000
YAML_VALUES = 500_000  # With every alias written out.
NESTING = 40
SERIES_BYTES = 1_000_000_000  # Of a file of readings or of a truth, after unpacking.
SERIES_STEPS = 5_000_000
SERIES_VALUES = 100_000_000  # Steps by columns, once gaps are filled in: 800 MB.
