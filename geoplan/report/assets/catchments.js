/* The land of one view, as a grid of cells that each follow the nearest street. Returns a function that gives, for
   a colouring of the streets, ways to draw the cells' `colours` and faint `tints`, and dots along their `borders`,
   so that colour is not all that tells catchments apart. */
function geoplanCatchments(streets, frame) {
  const CELL = 2;
  const WIDEST_TINT = streets.dot ? 160 : 44;
  const NOBODY = -1;
  const { points, starts, rank } = streets;

  /* For each cell, the nearest street within reach: a distance transform in two sweeps (Danielsson, 1980). */
  function nearestStreets({ bounds, origin, scale }) {
    const { x: width, y: height } = bounds.getSize().divideBy(CELL).ceil();
    const street = new Int32Array(width * height).fill(-1);
    const [left, bottom, cells] = [(origin.x - bounds.min.x) / CELL, (origin.y - bounds.min.y) / CELL, scale / CELL];
    for (let line = streets.dot ? rank.indexOf(3) : 0; line < rank.length; line++) {
      for (let at = 2 * starts[line]; at < 2 * starts[line + 1] - 2; at += 2) {
        const x = left + points[at] * cells, dx = (points[at + 2] - points[at]) * cells;
        const y = bottom - points[at + 1] * cells, dy = (points[at + 1] - points[at + 3]) * cells;
        const pieces = Math.ceil(Math.abs(dx) + Math.abs(dy)) || 1;
        if (x < -pieces || y < -pieces || x > width + pieces || y > height + pieces) continue;
        for (let piece = 0; piece <= pieces; piece++) {
          const column = Math.floor(x + (dx * piece) / pieces), row = Math.floor(y + (dy * piece) / pieces);
          if (column >= 0 && row >= 0 && column < width && row < height) street[row * width + column] = line;
        }
      }
    }
    const reach = Math.max(2.5, Math.min(WIDEST_TINT, (streets.tint / streets.step) * scale) / 2 / CELL);
    const [awayX, awayY] = [new Int16Array(street.length), new Int16Array(street.length)];
    function offer(cell, byX, byY) {
      const other = cell + byY * width + byX;
      if (street[other] < 0) return;
      const x = awayX[other] + byX, y = awayY[other] + byY;
      if (x * x + y * y >= (street[cell] < 0 ? reach * reach : awayX[cell] ** 2 + awayY[cell] ** 2)) return;
      street[cell] = street[other];
      awayX[cell] = x;
      awayY[cell] = y;
    }
    for (const way of [1, -1]) {
      for (let row = way > 0 ? 1 : height - 2; row >= 0 && row < height; row += way) {
        const [first, last] = [row * width, (row + 1) * width - 1];
        for (let cell = first; cell <= last; cell++) offer(cell, 0, -way);
        for (let cell = first + 1; cell <= last; cell++) offer(cell, -1, 0);
        for (let cell = last - 1; cell >= first; cell--) offer(cell, 1, 0);
      }
    }
    return { width, height, street };
  }

  /* As the four bytes of a pixel, red first. */
  function pixel(colour, opacity) {
    const rgb = parseInt(colour.slice(1), 16);
    return (rgb >> 16) | (rgb & 0xff00) | ((rgb & 0xff) << 16) | (Math.round(255 * opacity) << 24);
  }

  const { width, height, street } = nearestStreets(frame);
  const { min } = frame.bounds;

  function picture() {
    const image = new ImageData(width, height);
    const canvas = Object.assign(document.createElement("canvas"), { width, height });
    return [new Int32Array(image.data.buffer), (context) => {
      canvas.getContext("2d").putImageData(image, 0, 0);
      context.drawImage(canvas, min.x, min.y, CELL * width, CELL * height);
    }];
  }
  const [[tinted, tints], [coloured, colours]] = [picture(), picture()];

  return (shade, looksOf) => {
    const borders = new Path2D();
    const differs = (cell, here) => street[cell] >= 0 && shade[street[cell]] !== here && shade[street[cell]] !== NOBODY;
    let [known, looks, full, faint, strong] = [];
    for (let row = 0, cell = 0; row < height; row++) {
      for (let column = 0; column < width; column++, cell++) {
        if (street[cell] < 0) continue;
        const here = shade[street[cell]];
        if (here !== known) {
          [known, looks] = [here, looksOf(here)];
          [full, faint, strong] = [1, here === NOBODY ? 0 : 0.11, 0.55].map((opacity) => pixel(looks.colour, opacity));
        }
        coloured[cell] = full;
        tinted[cell] = looks.hatch && (row + column) % 4 === 0 ? strong : faint;
        if (!looks.bordered) continue;
        const right = row % 2 === 0 && column + 1 < width && differs(cell + 1, here);
        if (right || (column % 2 === 0 && row + 1 < height && differs(cell + width, here))) {
          borders.rect(min.x + CELL * column + 1, min.y + CELL * row + 1, 1.3, 1.3);
        }
      }
    }
    return { tints, colours, borders };
  };
}
