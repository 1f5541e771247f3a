"""A file in, an array that can be read in slices or a table with named columns out."""

from typing import TYPE_CHECKING

from evalframe._base import lazy_attributes

if TYPE_CHECKING:
    from evalframe.readers._open import find_format, open_array, read_array
    from evalframe.readers._series import Series, SeriesFile, read_series
    from evalframe.readers._sounder import open_sounder
    from evalframe.readers._stored import InterleavedPairs, StoredArray, check_loadable, shape_text
    from evalframe.readers._streams import aligned
    from evalframe.readers._table import Table, read_table
    from evalframe.readers._text import decode, parse_number, plain_characters
else:
    __getattr__ = lazy_attributes(__name__)
