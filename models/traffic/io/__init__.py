"""Readers of detector, station, ramp, bridge and earthquake files.

`detectors.read_detectors` reads detector files in these steps, with the settings in `options`:

1. `sources` opens each file. `formats` recognises it as plain, PeMS's or SUMO's, and `headers`
   turns a column for each lane or station into a row for each.
2. `flags` drops the rows that are flagged as bad, and `stations` applies the station list.
3. `rows` parses the times and numbers, and converts them to our units.
4. `gridding` puts the rows on a regular grid of times and stations.
5. `health` screens out dead and stuck stations, and `plausibility` looks for wrong units.

`ramps` and `bridges` read those lists. `events` reads earthquakes, and `shakemap` their grids.
"""
