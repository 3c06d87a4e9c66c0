"""Parquet files, as `torpor export` writes them: read as the table that they would be in CSV."""

import io
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from torpor.energy.formats.text import CURE, TextFile
from torpor.errors import TorporError

PARQUET_MAGIC = b"PAR1"


class ParquetTable(TextFile):
    def chunks(self) -> Iterator[bytes]:
        try:
            with pyarrow.parquet.ParquetFile(self.path) as file:
                for number, batch in enumerate(file.iter_batches()):
                    text, options = (
                        io.BytesIO(),
                        pyarrow.csv.WriteOptions(include_header=not number),
                    )
                    pyarrow.csv.write_csv(batch, text, options)
                    yield text.getvalue()
        except (pa.ArrowException, OSError) as error:
            raise TorporError(f"{self.path} cannot be read as a table ({error}). {CURE}") from None
