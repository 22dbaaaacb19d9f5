"""Run as a script: a workbook on standard input, its pickled sheets on standard output.

A small file can make the reader ask for gigabytes, or abort, so it has a process of its own.
"""

import io
import pickle
import sys
from contextlib import suppress


def main(most_bytes: int, sheet: str | None) -> None:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with suppress(ImportError, ValueError, OSError):  # not every system can limit memory
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (most_bytes, most_bytes))
    book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    sheets = [one for one in book.sheets_metadata if one.typ == SheetTypeEnum.WorkSheet]
    names = [one.name for one in sheets]
    if sheet is None:
        chosen = [one.name for one in sheets if one.visible == SheetVisibleEnum.Visible]
    else:
        chosen = (
            [name for name in names if name == sheet]
            or [name for name in names if name.strip().casefold() == sheet.strip().casefold()]
            or [name for number, name in enumerate(names, 1) if str(number) == sheet]
        )[:1]
    cells = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in chosen}
    pickle.dump((names, cells), sys.stdout.buffer)


if __name__ == "__main__":
    try:
        main(int(sys.argv[1]), next(iter(sys.argv[2:]), None))
    except BaseException as error:  # a panic of the reader is no Exception
        sys.exit(f"{type(error).__name__}: {error}")
