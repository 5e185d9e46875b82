"""The assignment sheet, which goes to the field: its columns, and a check that it reads back."""

from collections.abc import Sequence
from pathlib import Path

from ..allotment.assigned import Assigned
from ..columns.values import column
from ..errors import FacrerandError
from ..files.reader import table_in
from ..files.request import Request
from ..files.sheets import LARGEST_EXACT, sheet_bytes
from .verification import require_same_sheet


def sheet_content(assigned: Assigned, path: Path, columns: Sequence[str] | None) -> bytes:
    """The id and the factors, with the given `columns` between them, or else with all of the data's."""
    plan, frame = assigned.plan, assigned.frame()
    id_column, ids = plan.units.id_column, plan.units.ids
    if columns is not None:
        chosen = [column(frame, name, "--columns").name for name in columns]
        frame = frame[[name for name in dict.fromkeys([id_column, *chosen, *plan.cells.names]) if name is not None]]
    if ids is not None:
        values = frame[id_column]
        # Only small whole numbers are spelt one way in every format. Other ids go as the record spells them.
        if values.dtype.kind not in "iu" or not values.between(-LARGEST_EXACT, LARGEST_EXACT).all():
            frame = frame.assign(**{str(id_column): ids})
    content = sheet_bytes(frame, path)
    text = [name for name in plan.label_columns if name is not None]
    try:
        read_back = table_in(content, path, Request(text, used=(), only_text=True, guess=False))
        require_same_sheet(assigned, read_back, str(path))
    except FacrerandError as error:
        raise FacrerandError(
            f"Nothing was written, since {path} would not read back as this assignment: {error} Write the sheet in "
            "another format, or with fewer --columns."
        ) from None
    return content
