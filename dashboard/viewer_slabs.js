// The voxels that the browser holds: slabs of neighbouring slices, each across one axis.

const ARRAYS = {
  uint8: Uint8Array, int8: Int8Array, uint16: Uint16Array, int16: Int16Array,
  uint32: Uint32Array, int32: Int32Array, float32: Float32Array,
};
const MOST_VOXELS = 2 ** 25;
const SLACK = 64; // voxels by which a window may lag behind the view

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

async function unpacked({ type, deflated }) {
  const text = atob(deflated), bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const stream = new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"));
  return new ARRAYS[type](await new Response(stream).arrayBuffer());
}

async function unpackedSlab({ axis, sides, methods }) {
  const sizes = sides.map(([start, stop]) => stop - start);
  const unpackedMethod = async ({ classes, voxels }) => {
    const arrays = Object.entries(voxels).map(async ([name, array]) => [name, await unpacked(array)]);
    return { classes, ...Object.fromEntries(await Promise.all(arrays)) };
  };
  return {
    axis,
    sides,
    strides: [sizes[1] * sizes[2], sizes[2], 1],
    voxels: sizes[0] * sizes[1] * sizes[2] * methods.length,
    methods: await Promise.all(methods.map(unpackedMethod)),
  };
}

const holds = ([start, stop], index) => start <= index && index < stop;

class Slabs {
  constructor(scene) {
    this.scene = scene;
    this.held = []; // newest first
  }

  add(slabs) {
    let voxels = 0;
    const older = this.held.filter((slab, i) => (voxels += slab.voxels) <= MOST_VOXELS || i < 6);
    this.held = [...slabs, ...older];
  }

  /** The sides of the slab that has this slice around the view's centre. */
  sides(plane, slice, centre) {
    return this.scene.shape.map((size, axis) => {
      const reach = axis === plane.axis ? plane.depth : this.scene.reach[axis];
      const start = axis === plane.axis
        ? slice - (slice % reach)
        : clamp(Math.round(centre[axis] - reach / 2), 0, size - reach);
      return [start, Math.min(start + reach, size)];
    });
  }

  find(plane, slice, centre) {
    const wanted = this.sides(plane, slice, centre);
    const serves = (side, axis) => {
      if (axis === plane.axis) return holds(side, slice);
      const atEdge = wanted[axis][0] === 0 || wanted[axis][1] === this.scene.shape[axis];
      return Math.abs(side[0] - wanted[axis][0]) <= (atEdge ? 0 : SLACK);
    };
    return this.held.find((slab) => slab.axis === plane.axis && slab.sides.every(serves));
  }

  /** The window and level that span the 0.5th to the 99.5th percentile of the intensities held. */
  contrast() {
    const sample = this.held.flatMap(({ methods: [{ image = [] }] }) => {
      const step = Math.ceil(image.length / 20000);
      return Array.from({ length: image.length && image.length / step }, (_, i) => image[i * step]);
    });
    const sorted = Float64Array.from(sample.filter(Number.isFinite)).sort();
    const [low, high] = [0.005, 0.995].map((share) => sorted[Math.floor(share * sorted.length)] ?? 0);
    const window = high - low || 1;
    return { window, level: low + window / 2 };
  }
}
