// A software rasterizer for marks. With tens of thousands it is much faster than canvas paths, and
// unlike WebGL it needs no graphics card. Colours are 0xBBGGRR, the byte order of ImageData.

const OPAQUE = 0xff000000;

export function packed(hex) {
  const value = Number.parseInt(hex.slice(1), 16);
  return ((value & 0xff) << 16) | (value & 0xff00) | (value >> 16);
}

export const css = (color) => `rgb(${color & 255} ${(color >> 8) & 255} ${(color >> 16) & 255})`;

/** `alpha` runs from 0 to 256. Red and blue are far enough apart to be mixed in one product. */
export function mix(under, over, alpha) {
  const rest = 256 - alpha;
  const redBlue = Math.imul(under & 0xff00ff, rest) + Math.imul(over & 0xff00ff, alpha);
  const green = Math.imul(under & 0xff00, rest) + Math.imul(over & 0xff00, alpha);
  return OPAQUE | ((redBlue >>> 8) & 0xff00ff) | ((green >>> 8) & 0xff00);
}

/** Signed distance functions, positive outside the shape. */
const SHAPES = {
  disc: (x, y, radius) => Math.hypot(x, y) - radius,
  diamond: (x, y, radius) => (Math.abs(x) + Math.abs(y) - radius) * Math.SQRT1_2,
};

export class Raster {
  #marks = new Map();

  /** `ratio` is device pixels per CSS pixel. All other arguments are in CSS pixels. */
  constructor(width, height, ratio) {
    this.ratio = ratio;
    this.width = Math.max(1, Math.round(width * ratio));
    this.height = Math.max(1, Math.round(height * ratio));
    this.image = new ImageData(this.width, this.height);
    this.pixels = new Int32Array(this.image.data.buffer);
  }

  clear(color) {
    this.pixels.fill(OPAQUE | color);
  }

  /** The pixels that a shape covers, as offsets from its centre, with their coverage. */
  mark(shape, radius) {
    const size = Math.round(8 * radius * this.ratio) / 8;
    const key = `${shape} ${size}`;
    if (!this.#marks.has(key)) this.#marks.set(key, this.#rasterize(SHAPES[shape], size));
    return this.#marks.get(key);
  }

  stamp({ extent, offsets, cover }, x, y, color, opacity) {
    const { pixels, width, height, ratio } = this;
    const column = x * ratio;
    const line = y * ratio;
    if (
      !(column >= extent && line >= extent && column < width - extent && line < height - extent)
    ) {
      return;
    }
    const center = (line | 0) * width + (column | 0);
    const alpha = (256 * opacity) | 0;
    for (let index = 0; index < offsets.length; index++) {
      const at = center + offsets[index];
      pixels[at] = mix(pixels[at], color, (alpha * cover[index]) >> 8);
    }
  }

  #rasterize(outside, radius) {
    const extent = Math.ceil(radius);
    const [offsets, cover] = [[], []];
    for (let y = -extent; y <= extent; y++) {
      for (let x = -extent; x <= extent; x++) {
        const share = Math.min(0.5 - outside(x, y, radius), 1);
        if (share < 0.05) continue;
        offsets.push(y * this.width + x);
        cover.push(256 * share);
      }
    }
    return { extent, offsets: Int32Array.from(offsets), cover: Int32Array.from(cover) };
  }
}
