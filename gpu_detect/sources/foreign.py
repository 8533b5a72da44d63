"""Binary formats that are not read, each with the way to convert it."""

import re

from gpu_detect.errors import InputError

BY_OBSPY = "Read it with obspy.read, and save each trace's data with numpy.save"
# A pattern for the first bytes of the file, the format's name, and the way to convert it.
SIGNATURES = (
    (rb"TDS[mh].\0", "a TDMS file", "Convert it with npTDMS: TdmsFile.read(path).as_hdf(new)"),
    (rb"[\d \0]{6}[DRQM][ \0][\w ]{12}[\x07\x08].[\0\x01]", "a miniSEED file", BY_OBSPY),
    (rb"[\d \0]{6}[DRQM][ \0][\w ]{12}.[\x07\x08].[\0\x01]", "a miniSEED file", BY_OBSPY),
    (rb"MS\x03|\d{6}V 010", "a miniSEED or SEED file", BY_OBSPY),
    (rb".{304}(\0\0\0[\x06\x07]|[\x06\x07]\0\0\0).{132}.*-12345", "a SAC file", BY_OBSPY),
    (
        rb"(\xc3[\x40\xf0-\xf9]|C[ \d]).{3222}(\0[\x01-\x10]|[\x01-\x10]\0)",
        "a SEG-Y file",
        "Read it with segyio, and save segyio.tools.collect(file.trace) with numpy.save",
    ),
    (
        rb".{0,80}GRIB...[\x01\x02]",
        "a GRIB file",
        "Convert it with grib_to_netcdf, or with cfgrib: xarray.open_dataset(path).to_zarr(new)",
    ),
    (rb".{0,80}BUFR...[\x02-\x04]", "a BUFR file", "Read it with pdbufr, and save it as Parquet"),
    (rb"MATLAB 5\.0 MAT", "a MATLAB file older than 7.3", "Save it again with save(name, '-v7.3')"),
    (rb"\x0e\x03\x13\x01", "an HDF4 file", "Convert it with h4toh5"),
    (
        rb"\xcd[\xf2\xf3]..(\0\0\xff\xff|\xcc\xcc\0\x01)",
        "a NASA CDF file",
        "Convert it with cdflib.xarray.cdf_to_xarray(path).to_zarr(new)",
    ),
    (
        rb"(RIFF|RF64)....WAVE|fLaC[\0\x80]|OggS\0",
        "a sound file",
        "Read it with soundfile.read, and save the samples with numpy.save",
    ),
    (
        rb"0 {7}.{160}\d\d\.\d\d\.\d{4}\.\d\d\.\d\d|\xffBIOSEMI",
        "an EDF or BDF file",
        "Read it with mne.io.read_raw, and save get_data() with numpy.save",
    ),
    (rb"(MDF {5}|UnFinMF )\d\.\d", "an MDF file", "Export it with asammdf, as Parquet or HDF5"),
    (rb"SIMPLE  = +T", "a FITS file", "Read it with astropy, and save it as Parquet or .npy"),
    (rb'"TOB[123]"', "a Campbell TOB file", "Convert it to TOA5 with CardConvert"),
    (
        rb"ARROW1\0|FEA1",
        "an Arrow or Feather file",
        "Convert it with pandas.read_feather(path).to_parquet(new)",
    ),
    (rb"SQLite format 3\0", "an SQLite database", "Export its table as CSV or Parquet"),
    (
        rb"II\*\0|MM\0\*",
        "a TIFF image",
        "Read it with tifffile.imread, and save the array with numpy.save",
    ),
    (
        rb"\x80[\x02-\x05][\x95c}\](]",
        "a Python pickle, which can run any code",
        "If you trust it, load it, and save it as Parquet or .npy",
    ),
)


def refuse_foreign(head: bytes) -> None:
    for pattern, name, way in SIGNATURES:
        if re.match(pattern, head, re.DOTALL):
            raise InputError(f"it is {name}, and that format is not read. {way}")
