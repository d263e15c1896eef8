// One method's slice across one axis: where its voxels lie on the screen, and what the pointer does there.
// Positions are in voxels, and voxel i spans i to i + 1. Shares run from 0 to 1 across the square frame.

const WHEEL_STEP = 40; // a touchpad sends many small turns
const KEY_STEPS = { ArrowUp: 1, ArrowRight: 1, ArrowDown: -1, ArrowLeft: -1, PageUp: 10, PageDown: -10 };

class Pane {
  constructor(viewer, plane, method) {
    Object.assign(this, { viewer, plane, method, turned: 0, element: viewer.copy("pane") });
    [this.canvas, this.slider] = ["canvas", "input"].map((name) => this.element.querySelector(name));
    const { canvas, slider } = this, last = viewer.scene.shape[plane.axis] - 1;
    Object.assign(slider, { max: last, hidden: !last, ariaLabel: `${plane.name} slice` });
    canvas.ariaLabel = plane.name;

    slider.oninput = () => this.step(slider.valueAsNumber - viewer.cursor[plane.axis]);
    this.element.onpointerenter = slider.onfocus = canvas.onfocus = () => viewer.attend(plane);
    canvas.oncontextmenu = (event) => event.preventDefault();
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.pointer = this.shares(event);
      this.drag(event);
    };
    canvas.onpointermove = (event) => canvas.hasPointerCapture(event.pointerId) && this.drag(event);
    canvas.onmousedown = (event) => {
      event.preventDefault(); // or the middle button scrolls the page, and Shift selects its text
      canvas.focus({ preventScroll: true });
    };
    canvas.addEventListener("wheel", (event) => this.turn(event, !last), { passive: false });
    canvas.onkeydown = (event) => {
      if (event.key === " ") viewer.update({ bare: true });
      else if (event.key in KEY_STEPS) this.step(KEY_STEPS[event.key]);
      else return;
      event.preventDefault();
    };
    canvas.onkeyup = canvas.onblur = (event) => (event.key ?? " ") === " " && viewer.update({ bare: false });
  }

  get mirrored() {
    return this.viewer.choices.sides === "radiological" && this.plane.letters[1] === "R";
  }

  /** Across and then down: the volume's axis, and the signed number of its voxels that the frame spans. */
  get directions() {
    const { scene: { extent, spacing }, zoom } = this.viewer, { across, down, flip_across, flip_down } = this.plane;
    const length = Math.max(...[across, down].map((axis) => (extent[axis][1] - extent[axis][0]) * spacing[axis]));
    return [[across, flip_across !== this.mirrored], [down, flip_down]].map(([axis, flipped]) => (
      { axis, span: ((flipped ? -1 : 1) * length) / zoom / spacing[axis] }
    ));
  }

  shares({ clientX, clientY }) {
    const { left, top, width, height } = this.canvas.getBoundingClientRect();
    return [(clientX - left) / width, (clientY - top) / height];
  }

  sharesOf(voxel) {
    return this.directions.map(({ axis, span }) => 0.5 + (voxel[axis] + 0.5 - this.viewer.centre[axis]) / span);
  }

  /** Along its own axis, the cursor's position. */
  positionAt(shares) {
    const position = this.viewer.cursor.map((index) => index + 0.5);
    this.directions.forEach(({ axis, span }, i) => (position[axis] = this.viewer.centre[axis] + (shares[i] - 0.5) * span));
    return position;
  }

  step(slices) {
    this.viewer.attend(this.plane);
    this.viewer.moveTo(this.viewer.cursor.map((index, axis) => index + (axis === this.plane.axis ? slices : 0)));
  }

  turn(event, isFlat) {
    event.preventDefault();
    const turn = event.deltaMode ? Math.sign(event.deltaY) * 100 : event.deltaY;
    if (event.ctrlKey || event.metaKey || isFlat) {
      this.viewer.zoomBy(Math.exp(-clamp(turn, -25, 25) / 100), this.positionAt(this.shares(event)));
    } else if (Math.abs((this.turned += turn)) >= WHEEL_STEP) {
      this.step(-Math.sign(this.turned));
      this.turned = 0;
    }
  }

  drag(event) {
    const { viewer } = this, [before, now] = [this.pointer, (this.pointer = this.shares(event))];
    if (event.buttons & 2) {
      const { window, level } = viewer.contrast;
      viewer.update({
        contrast: { window: window * Math.exp(3 * (now[0] - before[0])), level: level + 2 * window * (now[1] - before[1]) },
      });
    } else if (event.buttons & 4 || event.shiftKey) {
      const [from, to] = [before, now].map((shares) => this.positionAt(shares));
      viewer.centreOn(viewer.centre.map((position, axis) => position + from[axis] - to[axis]));
    } else {
      viewer.moveTo(this.positionAt(now).map(Math.floor));
    }
  }

  /** Until its slice arrives it keeps the last one, and says which that is. */
  draw() {
    const { viewer, plane, canvas, element } = this, { scene, cursor } = viewer;
    const found = viewer.slabs.find(plane, cursor[plane.axis], viewer.centre);
    element.ariaBusy = String(!found);
    this.slider.value = cursor[plane.axis];
    if (found) Object.assign(this, { slab: found, slice: cursor[plane.axis] });
    const { slab, slice } = this, size = Math.round(canvas.clientWidth * devicePixelRatio);
    if (!slab || !size) return;

    const look = viewer.look, key = JSON.stringify([size, slice, slab.sides, this.directions, viewer.centre, look]);
    if (key !== this.painted) {
      const start = (slice - slab.sides[plane.axis][0]) * slab.strides[plane.axis];
      const [columns, rows] = this.directions.map(({ axis, span }, i) => Int32Array.from({ length: size }, (_, pixel) => {
        const index = Math.floor(viewer.centre[axis] + ((pixel + 0.5) / size - 0.5) * span);
        return holds(slab.sides[axis], index) ? i * start + (index - slab.sides[axis][0]) * slab.strides[axis] : -1;
      }));
      Object.assign(this, { painted: key, picture: new ImageData(size, size), rows, columns });
      paint(this.picture, rows, columns, scene, slab.methods[this.method], look);
    }
    canvas.width = canvas.height = size;
    canvas.getContext("2d").putImageData(this.picture, 0, 0);
    if (viewer.choices.crosshairs && !viewer.bare) this.drawCrosshairs(size);

    element.querySelector("figcaption").textContent = `${plane.name}, slice ${slice}`;
    const order = this.mirrored ? [0, 3, 2, 1] : [0, 1, 2, 3];
    element.querySelectorAll("span").forEach((side, i) => (side.textContent = plane.letters[order[i]] ?? ""));
    const ring = element.querySelector(".mark");
    ring.hidden = !scene.mark || scene.cursor[plane.axis] !== slice;
    if (scene.mark) [ring.style.left, ring.style.top] = this.sharesOf(scene.mark).map((share) => `${100 * share}%`);
  }

  /** With a gap, so that they hide nothing of what they point at. */
  drawCrosshairs(size) {
    const context = this.canvas.getContext("2d"), width = Math.ceil(devicePixelRatio), gap = 12 * width;
    const [x, y] = this.sharesOf(this.viewer.cursor).map((share) => Math.floor(share * size));
    context.fillStyle = "#ffffff90";
    for (const [start, length] of [[0, x - gap], [x + gap, size - x]]) context.fillRect(start, y, length, width);
    for (const [start, length] of [[0, y - gap], [y + gap, size - y]]) context.fillRect(x, start, width, length);
  }

  /** The labels in view. */
  classes(side) {
    if (!this.picture) return [];
    const voxels = this.slab.methods[this.method], seen = new Set();
    const [rows, columns] = [this.rows, this.columns].map((all) => [...new Set(all)].filter((at) => at >= 0));
    for (const row of rows) for (const column of columns) seen.add(voxels[side][row + column]);
    return [...seen].map((i) => voxels.classes[i]).filter(({ shown }) => shown);
  }
}
