/* All the streets as one canvas shape. A Leaflet polyline for each would take seconds in a metropolis. */
function geoplanStreets(streets, looksOf, renderer) {
  const WIDTHS = [0.75, 1.35, 2.3];
  const WIDEST_TINT = 44;
  const STREETS_PER_STROKE = 200;
  const { points, starts, runs, corner, step } = streets;

  const Streets = L.Path.extend({
    options: { interactive: false, renderer },
    _project() {
      const crs = this._map.options.crs;
      const scale = crs.scale(this._map.getZoom());
      const pixel = (x, y) => crs.transformation.transform(L.point(x, y), scale);
      this._origin = pixel(corner[0], corner[1]).subtract(this._map.getPixelOrigin());
      this._pixelsPerStep = (pixel(corner[0] + step * 1e4, 0).x - pixel(corner[0], 0).x) / 1e4;
      const size = 65535 * this._pixelsPerStep;
      this._pxBounds = L.bounds(this._origin.add([-9, 9]), this._origin.add([size + 9, -size - 9]));
    },
    _update() {},
    _containsPoint: () => false,
    _updatePath() {
      if (!renderer._drawing) return;
      const context = renderer._ctx;
      const growth = Math.min(2.6, Math.max(0.62, 1.32 ** (this._map.getZoom() - 12.5)));
      context.save();
      context.globalAlpha = 1;
      context.lineCap = context.lineJoin = "round";
      context.setLineDash([]);
      const tint = Math.min(WIDEST_TINT, (streets.tint / step) * this._pixelsPerStep);
      for (const [, depot, band, first, end] of tint ? runs : []) {
        const colour = looksOf(depot, band).tint;
        if (colour) this._stroke(context, first, end, colour, tint);
      }
      for (const [rank, depot, band, first, end] of runs) {
        this._stroke(context, first, end, looksOf(depot, band).colour, WIDTHS[rank] * growth);
      }
      context.restore();
    },
    _stroke(context, first, end, colour, width) {
      context.strokeStyle = colour;
      context.lineWidth = width;
      for (let from = first; from < end; from += STREETS_PER_STROKE) {
        context.beginPath();
        this._trace(context, from, Math.min(end, from + STREETS_PER_STROKE), Math.max(1, width / 3));
        context.stroke();
      }
    },
    _trace(context, first, end, shortest) {
      const { min, max } = renderer._bounds;
      const { x: left, y: bottom } = this._origin;
      const scale = this._pixelsPerStep;
      for (let street = first; street < end; street++) {
        const last = starts[street + 1] - 1;
        let at = starts[street];
        let x = left + points[2 * at] * scale;
        let y = bottom - points[2 * at + 1] * scale;
        let penDown = false;
        while (at++ < last) {
          const toX = left + points[2 * at] * scale;
          const toY = bottom - points[2 * at + 1] * scale;
          if (at < last && Math.abs(toX - x) + Math.abs(toY - y) < shortest) continue;
          const hidden =
            (x < min.x && toX < min.x) || (x > max.x && toX > max.x) ||
            (y < min.y && toY < min.y) || (y > max.y && toY > max.y);
          if (!hidden) {
            if (!penDown) context.moveTo(x, y);
            context.lineTo(toX, toY);
          }
          penDown = !hidden;
          x = toX;
          y = toY;
        }
      }
    },
  });
  return new Streets();
}

function geoplanUnpack(base64, Type) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return new Type(bytes.buffer);
}
