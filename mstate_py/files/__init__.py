"""Reading data files, and the data sets that come with the package."""

from . import datasets as datasets
