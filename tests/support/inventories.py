"""Made-up rows of a National Bridge Inventory."""

from filterbench.models.traffic.io.inventory import _NBI

USUAL = {
    "state": "29",
    "nbi_record": "1",
    "nbi_prefix": "1",
    "service": "1",
    "route": "00900",
    "crosses": "'A CREEK'",
    "carries": "'I-900'",
    "nbi_lat": "36060000",
    "nbi_lon": "089420000",
    "detour_km": "5",
    "year_built": "1960",
    "vehicles_per_day": "10000",
    "skew_degrees": "0",
    "nbi_kind": "1",
    "nbi_type": "02",
    "spans": "3",
    "longest_span_m": "20.5",
    "length_m": "60.5",
    "nbi_ways": "2",
}


def inventory(*rows):
    """Each row is what differs from the usual bridge. Their numbers are 0001, 0002 and so on."""
    lines = [",".join(_NBI)]
    for k, row in enumerate(rows, 1):
        cells = USUAL | {"name": f"{k:04}".rjust(15)} | row
        lines.append(",".join(str(cells[name]) for name in _NBI.values()))
    return "\r\n".join(lines) + "\r\n"
