"""No raster file leads to the network, or to another file. The only server here is the test's own."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import rasterio
import rasterio.shutil
import xarray as xr

import spatialzoo as sz
from spatialzoo.io.read import read_raster, read_table
from spatialzoo.io.table import Reading

ELEVATION = Path(__file__).parents[1] / "faults" / "maps" / "elevation.tif"
# In a process of its own, because GDAL may hold the interpreter while it waits for an answer.
LISTENER = """
import socket, sys
server = socket.create_server(("127.0.0.1", 0))
print(server.getsockname()[1], flush=True)
while True:
    connection = server.accept()[0]
    with open(sys.argv[1], "ab") as log:
        log.write(connection.recv(4096)[:40] + b"|")
    connection.sendall(b"HTTP/1.1 404 Not Found\\r\\nContent-Length: 0\\r\\nConnection: close\\r\\n\\r\\n")
    connection.close()
"""


@pytest.fixture(scope="module")
def listener(tmp_path_factory):
    log = tmp_path_factory.mktemp("listener") / "log"
    with subprocess.Popen([sys.executable, "-c", LISTENER, log], stdout=subprocess.PIPE, text=True) as server:
        yield f"http://127.0.0.1:{int(server.stdout.readline())}", log
        server.terminate()


@pytest.fixture
def url(listener, tmp_path, monkeypatch):
    """The listener's address. The test fails if anything calls it."""
    address, log = listener
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    log.write_bytes(b"")
    yield f"{address}/{tmp_path.name}.tif"
    assert log.read_bytes() == b""


def vrt(url):
    return (
        '<VRTDataset rasterXSize="40" rasterYSize="40"><GeoTransform>0,1,0,40,0,-1</GeoTransform>'
        '<Metadata><MDI key="INTERNAL_MASK_FLAGS_1">2</MDI></Metadata>'
        '<VRTRasterBand dataType="Byte" band="1">'
        f"<SimpleSource><SourceFilename>{url}</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"
    )


def wmts(url):
    """GDAL calls this one's server as soon as it opens it."""
    return f"<GDAL_WMTS><GetCapabilitiesUrl>{url}</GetCapabilitiesUrl></GDAL_WMTS>"


def overviews(url):
    item = f'<MDI key="OVERVIEW_FILE">{url}</MDI>'
    return f'<PAMDataset><Metadata domain="OVERVIEWS">{item}</Metadata></PAMDataset>'


def test_the_listener_hears_gdal_unconfined(url, listener):
    shutil.copy(ELEVATION, "e.tif")
    Path("e.tif.msk").write_text(wmts(url))
    with rasterio.open("e.tif", driver="GTiff") as file:
        file.read(1, masked=True)
    assert b"GET" in listener[1].read_bytes()
    listener[1].write_bytes(b"")


@pytest.mark.parametrize("suffix", ["vrt", "tif", "nc", "asc", "img", "png", "gpkg", "xml", "csv", "geojson"])
def test_a_file_that_names_its_data_is_refused_whatever_its_extension(suffix, url):
    index = f"<GDALTileIndexDataset><IndexDataset>{url}</IndexDataset></GDALTileIndexDataset>"
    layer = f'<OGRVRTLayer name="a"><SrcDataSource>{url}</SrcDataSource></OGRVRTLayer>'
    layer = f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>"
    for text, cause in {vrt(url): "VRT", wmts(url): "web service", index: "GTI", layer: "VRT"}.items():
        Path(f"r.{suffix}").write_text(text)
        for read in (read_table, read_raster):
            with pytest.raises(sz.InputError, match=rf"r.{suffix} is .*{cause}.*network"):
                read(f"r.{suffix}", Reading())


def test_a_zip_archive_does_not_hide_one(url):
    with zipfile.ZipFile("r.zip", "w") as archive:
        archive.writestr("r.gpkg", vrt(url))
    with pytest.raises(sz.InputError, match="VRT"):
        read_table("r.zip")


@pytest.mark.parametrize(("driver", "name"), [("GTiff", "e.tif"), ("AAIGrid", "e.asc"), ("HFA", "e.img")])
def test_files_beside_a_raster_lead_nowhere(driver, name, url):
    rasterio.shutil.copy(ELEVATION, name, driver=driver)
    expected = read_table(ELEVATION).frame["elevation"]
    for beside in (f"{name}.ovr", f"{name}.OVR", "e.rrd"):
        Path(beside).write_text(wmts(url))
    Path("e.aux").write_text("EHFA_HEADER_TAG" + vrt(url))
    Path(f"{name}.aux.xml").write_text(overviews(url))
    np.testing.assert_array_equal(read_table(name).frame["e"], expected)
    for text in (wmts(url), vrt(url)):
        Path(f"{name}.msk").write_text(text)
        with pytest.raises(sz.InputError, match=r"\.msk is .*network"):
            read_table(name)


def test_a_geotiff_cannot_name_its_overviews(url):
    shutil.copyfile(ELEVATION, "e.tif")
    with rasterio.open("e.tif", "r+") as file:
        file.update_tags(ns="OVERVIEWS", OVERVIEW_FILE=url)
    with pytest.raises(sz.InputError, match="overviews"):
        read_table("e.tif")


def test_a_crs_is_never_fetched(url):
    shutil.copy(ELEVATION, "e.tif")
    Path("e.tif.aux.xml").write_text(f"<PAMDataset><SRS>{url}</SRS></PAMDataset>")
    with pytest.raises(sz.InputError, match="address in place of a CRS"):
        read_table("e.tif")
    cells = xr.DataArray(np.eye(2), {"y": [0, 1], "x": [0, 1]}, name="w")
    for crs, cause in {
        url: "unknown",
        f"+proj=utm +zone=33 +ellps=GRS80 +nadgrids={url}": "datum grid",
    }.items():
        with pytest.raises(sz.InputError, match=cause):
            read_table(cells.assign_attrs(crs=crs))


def test_a_grib_field_cannot_be_another_format(url):
    rasterio.shutil.copy(ELEVATION, "e.grb2", driver="GRIB", DATA_ENCODING="JPEG2000")
    content = Path("e.grb2").read_bytes()
    start, text = content.index(b"\xff\x4f\xff\x51"), wmts(url).encode()
    Path("e.grb2").write_bytes(content[:start] + text.ljust(len(content) - start - 4) + b"7777")
    with pytest.raises(sz.InputError, match="another format"):
        read_table("e.grb2")


@pytest.mark.parametrize("kind", ["link", "virtual", "external"])
def test_a_netcdf_variable_cannot_lie_in_another_file(kind, url):
    for name in ("other.nc", "w.nc"):
        xr.DataArray(np.eye(2), {"y": [0, 1], "x": [0, 1]}, name="w").to_netcdf(name, engine="h5netcdf")
    with h5py.File("w.nc", "r+") as file:
        if kind == "link":
            file["v"] = h5py.ExternalLink("other.nc", "w")
        elif kind == "virtual":
            layout = h5py.VirtualLayout((2, 2), float)
            layout[:] = h5py.VirtualSource("other.nc", "w", (2, 2))
            file.create_virtual_dataset("v", layout)
        else:
            file.create_dataset("v", (2, 2), float, external=[("other.nc", 0, 32)])
    with pytest.raises(sz.InputError, match=f"HDF5 .*{kind}"):
        read_table("w.nc")
