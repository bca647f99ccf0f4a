// The map's geometry: projecting cells, panning and zooming, and finding which cell is at each pixel.
/* exported Shapes, MapView */

/** @typedef {[x: number, y: number]} Point */
/** @typedef {[left: number, top: number, right: number, bottom: number]} Box */

const EQUATOR_METRES = 40_075_017;
/** A cell is never drawn narrower than this many CSS pixels. */
const SMALLEST_CELL = 1.5;

/** The cells' outlines in the Mercator projection, where the world is one unit wide and y points south. */
class Shapes {
  /**
   * @param {MapData} map
   * @param {number[]} weights how active each cell is
   * @param {boolean} areZones which may have holes and several parts, and may overlap
   */
  constructor(map, weights, areZones) {
    this.areZones = areZones;
    this.weights = weights;
    /** The cells, the busiest last. */
    this.order = weights.map((_, cell) => cell).sort((a, b) => weights[a] - weights[b]);
    const last = [0, 0];
    const degrees = map.rings.map((ring) => ring.map((step, at) => (last[at % 2] += step) / map.units));
    /** Longitudes are taken to within half a turn of the busiest cell, so the date line splits no city. */
    this.meridian = degrees[this.order[this.order.length - 1]][0];
    /**
     * For each cell: x, y, x, y and so on. A zone's rings are closed, and each is followed by the first corner of all,
     * so the lines that join them are there twice and enclose nothing.
     */
    this.rings = degrees;
    this.boxes = degrees.map((ring) => {
      /** @type {Box} */
      const box = [Infinity, Infinity, -Infinity, -Infinity];
      const anchor = ring[0];
      for (let at = 0; at < ring.length; at += 2) {
        const [x, y] = this.project(ring[at], ring[at + 1], anchor);
        ring[at] = x;
        ring[at + 1] = y;
        box[0] = Math.min(box[0], x);
        box[1] = Math.min(box[1], y);
        box[2] = Math.max(box[2], x);
        box[3] = Math.max(box[3], y);
      }
      return box;
    });
    const sizes = this.boxes.map(([left, top, right, bottom]) => (right - left) * (bottom - top));
    /** The order of painting. A zone that lies in another must come after it. */
    this.layered = areZones ? [...this.order].sort((a, b) => sizes[b] - sizes[a]) : this.order;
  }

  /** A cell's rings, each as its corners. @param {number} cell */
  ringsOf(cell) {
    const all = this.rings[cell];
    /** @type {Point[][]} */
    const rings = [[]];
    for (let at = 0; at < all.length; at += 2) {
      const ring = rings[rings.length - 1];
      ring.push([all[at], all[at + 1]]);
      if (this.areZones && ring.length > 1 && all[at] === ring[0][0] && all[at + 1] === ring[0][1]) {
        rings.push([]);
        at += 2;
      }
    }
    return rings;
  }

  /**
   * @param {number} lon
   * @param {number} lat
   * @param {number} anchor the longitude that picks the copy of the world, the same for all of a cell's corners
   * @returns {Point}
   */
  project(lon, lat, anchor = lon) {
    const radians = (Math.max(-89, Math.min(89, lat)) * Math.PI) / 180;
    return [lon / 360 - Math.round((anchor - this.meridian) / 360), -Math.asinh(Math.tan(radians)) / (2 * Math.PI)];
  }

  /** @param {Point} point */
  static degrees([x, y]) {
    return { lon: (x - Math.round(x)) * 360, lat: (Math.atan(Math.sinh(-y * 2 * Math.PI)) * 180) / Math.PI };
  }

  /** @param {number} cell @returns {Point} */
  centre(cell) {
    const [left, top, right, bottom] = this.boxes[cell];
    return [(left + right) / 2, (top + bottom) / 2];
  }

  /**
   * The box that leaves out at most a share of the activity on each side.
   * @param {number} share
   * @returns {Box}
   */
  bounds(share) {
    const allowed = share * this.weights.reduce((sum, weight) => sum + weight, 0);
    /** @param {number} side */
    const edge = (side) => {
      const inward = side < 2 ? 1 : -1;
      const edges = this.boxes.map((box) => box[side]);
      const cells = [...this.order].sort((a, b) => inward * (edges[a] - edges[b]));
      let passed = 0;
      return edges[cells.find((cell) => (passed += this.weights[cell]) >= allowed) ?? cells[0]];
    };
    return [edge(0), edge(1), edge(2), edge(3)];
  }
}

/**
 * A canvas that looks at some shapes. It keeps the cell under each pixel, which makes recolouring
 * and picking cost the same for any number of cells, and leaves no seams between them.
 */
class MapView {
  /**
   * @param {HTMLCanvasElement} canvas
   * @param {Shapes} shapes
   * @param {() => void} onMove
   */
  constructor(canvas, shapes, onMove) {
    this.canvas = canvas;
    this.context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
    this.shapes = shapes;
    this.onMove = onMove;
    /** @type {Point} */
    this.centre = [0, 0];
    /** CSS pixels to the unit. */
    this.zoom = 1;
    this.width = 1;
    this.height = 1;
    /** Canvas pixels to the CSS pixel. Having two smooths the cells' edges on any screen. */
    this.density = 2;
    this.image = new ImageData(1, 1);
    /** For each canvas pixel, its cell's number plus one, or 0. */
    this.owners = new Uint32Array(1);
    this.moved = true;
    this.resize();
  }

  resize() {
    this.width = Math.max(1, this.canvas.clientWidth);
    this.height = Math.max(1, this.canvas.clientHeight);
    this.canvas.width = this.width * this.density;
    this.canvas.height = this.height * this.density;
    this.image = new ImageData(this.canvas.width, this.canvas.height);
    this.owners = new Uint32Array(this.canvas.width * this.canvas.height);
    this.moved = true;
  }

  /** @param {Point} point @returns {Point} */
  toScreen([x, y]) {
    return [(x - this.centre[0]) * this.zoom + this.width / 2, (y - this.centre[1]) * this.zoom + this.height / 2];
  }

  /** @param {Point} point @returns {Point} */
  toWorld([x, y]) {
    return [(x - this.width / 2) / this.zoom + this.centre[0], (y - this.height / 2) / this.zoom + this.centre[1]];
  }

  /** In CSS pixels. @param {number} cell */
  widthOf(cell) {
    return (this.shapes.boxes[cell][2] - this.shapes.boxes[cell][0]) * this.zoom;
  }

  metresPerPixel() {
    return EQUATOR_METRES / Math.cosh(this.centre[1] * 2 * Math.PI) / this.zoom;
  }

  /** @param {Point} centre @param {number} zoom */
  look([x, y], zoom = this.zoom) {
    this.centre = [x, Math.max(-0.75, Math.min(0.75, y))];
    this.zoom = zoom;
    this.moved = true;
    this.onMove();
  }

  /** @param {Box} box @param {number} share of the canvas that it is to fill */
  fit([left, top, right, bottom], share) {
    const zoom = share * Math.min(this.width / (right - left), this.height / (bottom - top));
    this.look([(left + right) / 2, (top + bottom) / 2], Math.min(zoom, 2 ** 32));
  }

  /** Moves the picture by CSS pixels. @param {number} x @param {number} y */
  pan(x, y) {
    this.look([this.centre[0] - x / this.zoom, this.centre[1] - y / this.zoom]);
  }

  /** @param {number} factor @param {Point} fixed the screen point that stays put */
  zoomBy(factor, fixed = [this.width / 2, this.height / 2]) {
    const [x, y] = this.toWorld(fixed);
    const zoom = Math.max(200, Math.min(2 ** 32, this.zoom * factor));
    this.look([x - (fixed[0] - this.width / 2) / zoom, y - (fixed[1] - this.height / 2) / zoom], zoom);
  }

  /** @param {Point} point on the screen */
  cellAt([x, y]) {
    if (x < 0 || y < 0 || x >= this.width || y >= this.height) return null;
    this.rasterise();
    const owner = this.owners[Math.floor(y * this.density) * this.canvas.width + Math.floor(x * this.density)];
    return owner ? owner - 1 : null;
  }

  /** Fills `owners` row by row. A row is inside a cell from each odd crossing of its outline to the next. */
  rasterise() {
    if (!this.moved) return;
    this.moved = false;
    const { owners, shapes } = this;
    const { width, height } = this.canvas;
    const [originX, originY] = this.toWorld([0, 0]);
    const scale = this.zoom * this.density;
    const least = (SMALLEST_CELL * this.density) / scale;
    owners.fill(0);
    for (const cell of shapes.layered) {
      const box = shapes.boxes[cell];
      if ((box[2] + least - originX) * scale < 0 || (box[0] - least - originX) * scale > width) continue;
      const ring = shapes.rings[cell];
      const pad = Math.max(0, least - (box[2] - box[0])) / 2;
      const lastRow = Math.min(height, Math.round((box[3] + pad - originY) * scale));
      for (let row = Math.max(0, Math.round((box[1] - pad - originY) * scale)); row < lastRow; row++) {
        const y = originY + (row + 0.5) / scale;
        const crossings = pad ? [box[0] - pad, box[2] + pad] : [];
        for (let a = ring.length - 2, b = 0; !pad && b < ring.length; a = b, b += 2) {
          if (ring[a + 1] <= y === ring[b + 1] <= y) continue;
          crossings.push(ring[a] + ((y - ring[a + 1]) * (ring[b] - ring[a])) / (ring[b + 1] - ring[a + 1]));
        }
        crossings.sort((a, b) => a - b);
        for (let at = 0; at < crossings.length; at += 2) {
          const from = Math.max(0, Math.round((crossings[at] - originX) * scale));
          const to = Math.min(width, Math.round((crossings[at + 1] - originX) * scale));
          if (from < to) owners.fill(cell + 1, row * width + from, row * width + to);
        }
      }
    }
  }

  /**
   * Colours the image, with thin gaps between cells that are large enough for them.
   * @param {Uint32Array} colours each cell's RGBA bytes, after one entry for the background
   */
  paint(colours) {
    this.rasterise();
    const { owners } = this;
    const { width } = this.canvas;
    const pixels = new Uint32Array(this.image.data.buffer);
    const gaps = this.widthOf(this.shapes.order[this.shapes.order.length - 1]) > 9;
    for (let at = 0; at < owners.length; at++) {
      const owner = owners[at];
      const onEdge = gaps && at >= width && (owner !== owners[at - 1] || owner !== owners[at - width]);
      pixels[at] = colours[onEdge ? 0 : owner];
    }
  }

  /** Shows the painted image, and returns a context in CSS pixels for drawing over it. */
  show() {
    this.context.putImageData(this.image, 0, 0);
    this.context.setTransform(this.density, 0, 0, this.density, 0, 0);
    return this.context;
  }

  /**
   * Pans and zooms by mouse, touch and keyboard.
   * @param {{point: (at: Point | null) => void, pick: (at: Point) => void, reset: () => void}} on
   */
  listen(on) {
    const { canvas } = this;
    /** @type {Map<number, Point>} */
    const pointers = new Map();
    let travelled = 0;
    /** @param {MouseEvent} event @returns {Point} */
    const placeOf = (event) => [event.offsetX, event.offsetY];

    canvas.addEventListener("pointerdown", (event) => {
      if (event.button !== 0) return;
      canvas.setPointerCapture(event.pointerId);
      travelled = pointers.size ? Infinity : 0;
      pointers.set(event.pointerId, placeOf(event));
    });
    canvas.addEventListener("pointermove", (event) => {
      const [before, now] = [pointers.get(event.pointerId), placeOf(event)];
      if (!before) return on.point(now);
      const other = [...pointers.values()].find((point) => point !== before);
      pointers.set(event.pointerId, now);
      travelled += distance(before, now);
      this.pan((now[0] - before[0]) / pointers.size, (now[1] - before[1]) / pointers.size);
      if (other) {
        const spread = Math.max(1, distance(now, other)) / Math.max(1, distance(before, other));
        this.zoomBy(spread, [(now[0] + other[0]) / 2, (now[1] + other[1]) / 2]);
      }
    });
    canvas.addEventListener("pointerup", (event) => {
      if (pointers.delete(event.pointerId) && travelled < 6) on.pick(placeOf(event));
    });
    canvas.addEventListener("pointercancel", (event) => pointers.delete(event.pointerId));
    canvas.addEventListener("pointerleave", () => on.point(null));
    canvas.addEventListener("dblclick", (event) => this.zoomBy(2, placeOf(event)));
    canvas.addEventListener(
      "wheel",
      (event) => {
        event.preventDefault();
        const pixels = event.deltaY * (event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : 30);
        this.zoomBy(2 ** (-pixels / 300), placeOf(event));
      },
      { passive: false },
    );
    canvas.addEventListener("keydown", (event) => {
      const step = event.shiftKey ? 5 : 40;
      /** @type {Point} */
      const middle = [this.width / 2, this.height / 2];
      /** @type {Record<string, (() => void) | undefined>} */
      const actions = {
        ArrowLeft: () => this.pan(step, 0),
        ArrowRight: () => this.pan(-step, 0),
        ArrowUp: () => this.pan(0, step),
        ArrowDown: () => this.pan(0, -step),
        "+": () => this.zoomBy(1.5),
        "=": () => this.zoomBy(1.5),
        "-": () => this.zoomBy(1 / 1.5),
        0: on.reset,
        Enter: () => on.pick(middle),
      };
      const action = actions[event.key];
      if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      action();
      on.point(middle);
    });
  }
}

/** @param {Point} a @param {Point} b */
function distance(a, b) {
  return Math.hypot(a[0] - b[0], a[1] - b[1]);
}
