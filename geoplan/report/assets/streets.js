/* All the streets as one canvas shape. A Leaflet polyline for each would take seconds in a metropolis.
   `paint(shade, looksOf)` gives street s the `colour`, and the land beside it the `hatch`, of `looksOf(shade[s])`. */
function geoplanStreets(streets, water, renderer) {
  const WIDTHS = [0.75, 1.35, 2.3];
  const STREETS_PER_STROKE = 200;
  const { points, starts, rank, corner, step } = streets;
  const drawLand = geoplanCatchments(streets);
  const drawWater = geoplanWater(water, streets);

  const Streets = L.Path.extend({
    options: { interactive: false, renderer },
    paint(shade, looksOf) {
      Object.assign(this, { shade, looksOf }).redraw();
    },
    _project() {
      const crs = this._map.options.crs;
      const scale = crs.scale(this._map.getZoom());
      const pixel = (x, y) => crs.transformation.transform(L.point(x, y), scale);
      this._origin = pixel(corner[0], corner[1]).subtract(this._map.getPixelOrigin());
      this._pixelsPerStep = (pixel(corner[0] + step * 1e4, 0).x - pixel(corner[0], 0).x) / 1e4;
    },
    _update() {
      this._pxBounds = renderer._bounds;
    },
    _containsPoint: () => false,
    _updatePath() {
      if (!renderer._drawing || !this.shade) return;
      const context = renderer._ctx;
      const frame = { bounds: renderer._bounds, origin: this._origin, scale: this._pixelsPerStep };
      const growth = Math.min(2.6, Math.max(0.62, 1.32 ** (this._map.getZoom() - 12.5)));
      context.save();
      context.globalAlpha = 1;
      context.lineCap = context.lineJoin = "round";
      context.setLineDash([]);
      drawLand(context, frame, this.shade, this.looksOf);
      drawWater(context, frame);
      for (const alike of this._byStyle()) {
        context.strokeStyle = this.looksOf(this.shade[alike[0]]).colour;
        context.lineWidth = WIDTHS[rank[alike[0]]] * growth || streets.dot;
        for (let from = 0; from < alike.length; from += STREETS_PER_STROKE) {
          context.beginPath();
          this._trace(context, alike.slice(from, from + STREETS_PER_STROKE));
          context.stroke();
        }
      }
      context.restore();
    },
    /* Lists of the streets of one rank and shade, minor streets first. */
    _byStyle() {
      const lists = new Map();
      for (let street = 0; street < rank.length; street++) {
        const style = 4 * this.shade[street] + rank[street];
        lists.get(style)?.push(street) ?? lists.set(style, [street]);
      }
      return lists.values();
    },
    _trace(context, some) {
      const { min, max } = renderer._bounds;
      const { x: left, y: bottom } = this._origin;
      const scale = this._pixelsPerStep;
      for (const street of some) {
        const last = starts[street + 1] - 1;
        let at = starts[street];
        let x = left + points[2 * at] * scale;
        let y = bottom - points[2 * at + 1] * scale;
        let penDown = false;
        while (at++ < last) {
          const toX = left + points[2 * at] * scale;
          const toY = bottom - points[2 * at + 1] * scale;
          if (at < last && Math.abs(toX - x) + Math.abs(toY - y) < 1) continue;
          const hidden =
            (x < min.x && toX < min.x) || (x > max.x && toX > max.x) ||
            (y < min.y && toY < min.y) || (y > max.y && toY > max.y);
          if (!hidden) {
            if (!penDown) context.moveTo(x, y);
            // A line of no length, which stands for a demand point, would not be drawn.
            context.lineTo(toX + 0.01, toY);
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
