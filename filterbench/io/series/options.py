"""The config section `data`."""

from typing import Literal

from filterbench.errors import SettingError
from filterbench.plugins.settings import Configurable, Positive

SECTION = "data"
Code = float | str
FirstColumn = Literal["step", "time", "sensor", "ignore"]


class SeriesOptions(Configurable):
    """Where recorded readings are, and what settles any doubt about how to read them.

    These apply to `scenario=recorded`. In Python they are keywords of `Recorded`.
    """

    #: The readings, with a row for each step and a column for each sensor: CSV, xlsx, netCDF,
    #: .npy, .npz or .mat.
    file: str | None = None
    #: The true states, if they are known, with a column for each variable of the first field or of
    #: the whole state.
    truth_file: str | None = None
    #: Which variable of a netCDF, .npz or .mat file or an xarray Dataset holds the readings.
    variable: str | None = None
    #: Which variable holds the truth.
    truth_variable: str | None = None
    #: Which columns hold the readings, by name and in this order.
    columns: list[str] | None = None
    #: Which columns hold the truth, by name and in this order.
    truth_columns: list[str] | None = None
    #: Whether the first row holds names. It also settles a doubt about the truth's first row.
    header: bool | None = None
    #: Whether the truth's first row holds names.
    truth_header: bool | None = None
    #: What the first column holds, where its name does not say.
    first_column: FirstColumn | None = None
    #: What the truth's first column holds, where its name does not say.
    truth_first_column: FirstColumn | None = None
    #: The dimension along which time runs, where neither its name nor its coordinate says.
    time_dimension: str | None = None
    #: A code for no value, such as -999 or `M`; a list of them; or either by column, as in
    #: `{WVHT: 99, WDIR: 999}`.
    missing_value: Code | list[Code] | dict[str, Code | list[Code]] | None = None
    #: The time that one model step takes, in the time column's unit; in seconds for dates.
    interval: Positive | None = None
    #: The true time of each reading, for a model that takes `dt`: a file of times, or `true` for
    #: the readings' own time column. Each time is then one step, however they are spaced.
    times: bool | str | None = None
    #: The time of step 0, with `times`: a number or a date.
    start_time: float | str | None = None
    #: The unit in which `dt` is counted, where `times` are dates.
    time_unit: Literal["s", "min", "h", "d"] = "s"
    #: A file of known inputs `u`, with a row for each step.
    inputs: str | None = None
    #: Which columns hold the inputs, by name and in this order: of `inputs`, or else of `file`.
    input_columns: list[str] | None = None
    #: The number in the step column that is the model's step 0.
    start_step: int | None = None
    #: Whether a row with too few cells lacks its last ones.
    pad_short_rows: bool = False
    #: The text's code page, such as `cp1250`, where it cannot be told from the file.
    encoding: str | None = None
    #: The decimal mark, where a number such as 1,234 leaves it in doubt.
    decimal: Literal["point", "comma"] | None = None
    #: Whether a date such as 02/03/2024 starts with the day.
    day_first: bool | None = None

    def prepare(self) -> None:
        for key in ("columns", "truth_columns", "input_columns"):
            names = getattr(self, key)
            if names is not None and (not names or len(set(names)) < len(names)):
                raise SettingError(key, "must name at least one column, and each only once")
