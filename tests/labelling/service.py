"""An XYZ and WMS service on loopback, of four colours that meet at a known place."""

import io
from http.server import BaseHTTPRequestHandler
from urllib.parse import parse_qsl, urlsplit

import numpy as np
from affine import Affine
from PIL import Image
from pyproj import Transformer

EAST, NORTH = 536_030, 6_167_980
COLOURS = np.array([[[200, 0, 0], [0, 200, 0]], [[0, 0, 200], [200, 200, 0]]], np.uint8)
XML = b'<?xml version="1.0"?>'
LAYER = "<Layer><Name>{}</Name></Layer>"


def painted(crs, transform, edge=256):
    rows, columns = np.indices((edge, edge)) + 0.5
    to_utm = Transformer.from_crs(crs, 32637, always_xy=True).transform
    x, y = to_utm(*(transform @ (columns, rows)))
    return COLOURS[(y < NORTH).astype(int), (x > EAST).astype(int)]


class Service(BaseHTTPRequestHandler):
    """Tiles up to zoom 17 under /SECRET/YEAR/, a WMS under /wms, and a proxy's refusal."""

    def do_GET(self):
        path, query = urlsplit(self.path)[2:4]
        query = dict(parse_qsl(query))
        self.server.asked.append(self.path)
        if "SECRET" not in self.path:
            return self.reply(403, b"")
        if "/proxy/" in path:
            return self.reply(407, b"")
        if path == "/wms":
            return self.reply(200, self.wms(query))
        zoom, x, y = map(int, path.split("/")[-3:])
        if "/hangs/" in path:
            return self.server.released.wait()
        if zoom > 17 or "/none/" in path:
            return self.reply(400 if "/wmts/" in path else 404, b"")
        tile_m = 40_075_016.686 / 2**zoom
        west, north = (x - 2 ** (zoom - 1)) * tile_m, (2 ** (zoom - 1) - y) * tile_m
        return self.reply(200, png(3857, west, north - tile_m, west + tile_m, north))

    def wms(self, query):
        if query["REQUEST"] == "GetCapabilities":
            layers = "".join(map(LAYER.format, query.get("offer", "ortho").split(",")))
            return XML + f'<WMS xmlns="urn:wms"><Layer>{layers}</Layer></WMS>'.encode()
        if query["LAYERS"] != "ortho":
            return XML + b'<ServiceException code="LayerNotDefined">key=SECRET</ServiceException>'
        crs = query["SRS" if query["VERSION"] == "1.1.1" else "CRS"]
        box = [float(edge) for edge in query["BBOX"].split(",")]
        if (query["VERSION"], crs) == ("1.3.0", "EPSG:4326"):
            box = [box[1], box[0], box[3], box[2]]
        return png(crs.replace("CRS:84", "EPSG:4326"), *box)

    def reply(self, status, content):
        self.send_response(status)
        self.send_header("Content-Type", "text/xml" if content[:1] == b"<" else "image/png")
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        pass


def png(crs, west, south, east, north):
    transform = Affine((east - west) / 256, 0, west, 0, (south - north) / 256, north)
    Image.fromarray(painted(crs, transform)).save(stream := io.BytesIO(), "PNG")
    return stream.getvalue()
