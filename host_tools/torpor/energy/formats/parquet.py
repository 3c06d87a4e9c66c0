"""Parquet files, as `torpor export` writes them: read as the table that they would be in CSV."""

import io
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from torpor.energy.formats.text import CURE, TextFile
from torpor.errors import TorporError

PARQUET_MAGIC = b"PAR1"


def _label(column: pa.Field) -> str:
    unit = (column.metadata or {}).get(b"unit", b"").decode(errors="replace")
    return f"{column.name} ({unit})" if unit else str(column.name)


class ParquetTable(TextFile):
    def chunks(self) -> Iterator[bytes]:
        try:
            with pyarrow.parquet.ParquetFile(self.path) as file:
                labels = [_label(column) for column in file.schema_arrow]
                for number, batch in enumerate(file.iter_batches()):
                    text, options = io.BytesIO(), pyarrow.csv.WriteOptions(not number)
                    pyarrow.csv.write_csv(pa.table(batch.columns, labels), text, options)
                    yield text.getvalue()
        except (pa.ArrowException, OSError) as error:
            raise TorporError(f"{self.path} cannot be read as a table ({error}). {CURE}") from None
