/* All the streets as one canvas shape. A Leaflet polyline for each would take seconds in a metropolis.
   `paint(shade, looksOf)` gives street s the `colour`, and the land beside it the `hatch`, of `looksOf(shade[s])`. */
function geoplanStreets(streets, water, renderer) {
  const WIDTHS = [0.75, 1.35, 2.3];
  const DOT = 3;
  const STREETS_PER_STROKE = 200;
  const { points, starts, rank, corner, step } = streets;
  const mask = document.createElement("canvas").getContext("2d");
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
    /* Stroking is slow, so it is done once for each view, in a mask through which any colouring then shows. */
    _updatePath() {
      if (!renderer._drawing || !this.shade) return;
      const context = renderer._ctx;
      const frame = { bounds: renderer._bounds, origin: this._origin, scale: this._pixelsPerStep };
      const { width, height } = context.canvas;
      if (!width || !height) return;
      const view = JSON.stringify([frame, width]);
      if (view !== this._view) {
        this._view = view;
        this._land = geoplanCatchments(streets, frame);
        Object.assign(mask.canvas, { width, height });
        mask.setTransform(context.getTransform());
        this._stroke(mask, streets.dot ? [DOT] : [0, 1, 2]);
      }
      const { tints, colours, borders } = this._land(this.shade, this.looksOf);
      context.save();
      Object.assign(context, { globalAlpha: 1, fillStyle: "#1b2430", strokeStyle: "#c3c7cc" });
      context.setLineDash([]);
      tints(context);
      context.fill(borders);
      drawWater(context, frame);
      if (streets.dot) this._stroke(context, [0, 1, 2]);
      Object.assign(mask, { globalCompositeOperation: "source-atop", imageSmoothingEnabled: false });
      colours(mask);
      context.resetTransform();
      context.drawImage(mask.canvas, 0, 0);
      context.restore();
    },
    _stroke(context, ranks) {
      const growth = Math.min(2.6, Math.max(0.62, 1.32 ** (this._map.getZoom() - 12.5)));
      context.lineCap = context.lineJoin = "round";
      for (const each of ranks.filter((each) => rank.includes(each))) {
        context.lineWidth = each === DOT ? streets.dot : WIDTHS[each] * growth;
        for (let from = rank.indexOf(each), end = rank.lastIndexOf(each) + 1; from < end; from += STREETS_PER_STROKE) {
          context.beginPath();
          this._trace(context, from, Math.min(end, from + STREETS_PER_STROKE));
          context.stroke();
        }
      }
    },
    _trace(context, first, end) {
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
