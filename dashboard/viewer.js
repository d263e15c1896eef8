// The viewer: the state that its panes share, its tools, and its requests to viewer.py.

const STORED = "cohort-eval viewer";
const CHOICES = { drawing: "fill", sides: "neurological", crosshairs: true, opacity: 1, labelOpacity: 0.5 };
const MOST_IN_LEGEND = 300;
const VIEWERS = new WeakMap();

const short = (value) => Number(value.toPrecision(Number.isInteger(value) ? 15 : 5));

class Viewer {
  constructor(root) {
    Object.assign(this, { root, form: root.querySelector("form"), scene: {}, received: Promise.resolve() });
    this.choices = { ...CHOICES, ...JSON.parse(localStorage.getItem(STORED)) };
    const tools = (this.tools = this.form.elements), middle = () => this.cursor.map((index) => index + 0.5);
    this.form.onsubmit = (event) => event.preventDefault();
    tools.largest.onclick = () => this.seek(0);
    tools.next.onclick = () => this.seek(this.rank + 1);
    tools.in.onclick = () => this.zoomBy(1.5, middle());
    tools.out.onclick = () => this.zoomBy(1 / 1.5, middle());
    tools.restart.onclick = () => this.update({ ...this.fitted, cursor: this.scene.cursor, contrast: this.automatic });
    tools.drawing.oninput = tools.sides.oninput = ({ target }) => this.choose(target.name, target.value);
    tools.crosshairs.oninput = ({ target }) => this.choose("crosshairs", target.checked);
    tools.opacity.oninput = ({ target }) => this.choose(this.opacityName, target.valueAsNumber);
    tools.window.oninput = tools.level.oninput = ({ target: { name, valueAsNumber: value } }) => {
      if (name === "window" ? value > 0 : Number.isFinite(value)) this.update({ contrast: { ...this.contrast, [name]: value } });
    };
    new ResizeObserver(() => this.update()).observe(this.form);
  }

  get fitted() {
    return { zoom: 1, centre: this.scene.extent.map(([start, stop]) => (start + stop) / 2) };
  }

  get showsLabels() {
    return ["reference", "prediction"].includes(this.scene.layer);
  }

  /** Filled labels would hide the image, so they have an opacity of their own. */
  get opacityName() {
    return this.showsLabels && this.scene.has_image && this.choices.drawing === "fill" ? "labelOpacity" : "opacity";
  }

  get look() {
    const opacity = this.bare ? 0 : this.choices[this.opacityName];
    return { layer: this.scene.layer, drawing: this.choices.drawing, opacity, ...this.contrast };
  }

  copy(template) {
    return this.root.querySelector(`template.${template}`).content.firstElementChild.cloneNode(true);
  }

  async receive({ scene, serial, slabs, jump }) {
    const unpacked = await Promise.all(slabs.map(unpackedSlab));
    this.open(scene);
    this.slabs.add(unpacked);
    if (this.slabs.held.length) this.contrast ??= this.automatic = this.slabs.contrast();
    if (serial && serial === this.awaited) {
      this.awaited = null;
      if (jump) this.tools.status.value = jump.text;
      if (jump?.voxel) this.moveTo(jump.voxel);
    }
    this.update();
  }

  /** What the user has set stays for as long as it still applies. */
  open(scene) {
    const old = this.scene;
    const differs = (...names) => names.some((name) => JSON.stringify(old[name]) !== JSON.stringify(scene[name]));
    this.scene = scene;
    if (differs("scan")) this.contrast = null;
    if (old.id && differs("scan", "label", "mark")) this.form.scrollIntoView({ block: "nearest" });
    if (differs("scan", "shape", "label", "mark") || old.methods[0] !== scene.methods[0]) {
      Object.assign(this, this.fitted, { cursor: scene.cursor });
    }
    if (!differs("id")) return;

    Object.assign(this, { slabs: new Slabs(scene), panes: [], awaited: null, rank: -1, seeking: false });
    this.tools.status.value = "";
    this.sections = scene.methods.map((name, method) => {
      const section = this.copy("method"), panes = scene.planes.map((plane) => new Pane(this, plane, method));
      section.querySelector("h3").textContent = name;
      section.querySelector(".panes").append(...panes.map(({ element }) => element));
      this.panes.push(...panes);
      return section;
    });
    const methods = this.root.querySelector(".methods");
    methods.classList.toggle("flat", scene.planes.length === 1);
    methods.replaceChildren(...this.sections);
    this.attended = null;
  }

  choose(name, value) {
    localStorage.setItem(STORED, JSON.stringify(Object.assign(this.choices, { [name]: value })));
    this.update();
  }

  seek(rank) {
    this.tools.status.value = "Searching…";
    this.update({ rank, seeking: true });
  }

  /** The slices around this plane's are fetched before they are needed. */
  attend(plane) {
    this.attended = plane;
    this.request();
  }

  /** The view follows a cursor that leaves it, or nears the edge of a window, unless a drag took it there. */
  moveTo(voxel) {
    const { shape, reach } = this.scene, cursor = voxel.map((index, axis) => clamp(index, 0, shape[axis] - 1));
    const centre = [...this.centre];
    for (const { axis, span } of this.panes.flatMap((pane) => pane.directions)) {
      const isDragged = this.panes.some((pane) => pane.canvas.matches(":active") && pane.plane.axis !== axis);
      if (isDragged || cursor[axis] === this.cursor[axis]) continue;
      const position = cursor[axis] + 0.5, half = reach[axis] / 2, distance = Math.abs(position - centre[axis]);
      if (reach[axis] < shape[axis] && distance > half - SLACK) centre[axis] = clamp(position, half, shape[axis] - half);
      if (Math.abs(position - centre[axis]) > Math.abs(span) / 2) centre[axis] = position;
    }
    this.update({ cursor, centre });
  }

  centreOn(position) {
    this.update({ centre: position.map((value, axis) => clamp(value, 0, this.scene.shape[axis])) });
  }

  zoomBy(factor, fixed) {
    const zoom = clamp(this.zoom * factor, 1 / 64, 256), share = this.zoom / zoom;
    this.zoom = zoom;
    this.centreOn(this.centre.map((position, axis) => fixed[axis] + (position - fixed[axis]) * share));
  }

  update(changes) {
    Object.assign(this, changes);
    if (!this.panes) return;
    this.request();
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      this.draw();
    });
  }

  /** One request at a time, so that fast scrolling skips slabs and builds no queue. */
  request() {
    if (this.awaited) return;
    const { scene, slabs, cursor, centre, attended } = this;
    const lacking = (plane, offset) => {
      const slice = clamp(cursor[plane.axis] + offset, 0, scene.shape[plane.axis] - 1);
      return slabs.find(plane, slice, centre) ? [] : [[plane.axis, slabs.sides(plane, slice, centre)]];
    };
    let wanted = scene.planes.flatMap((plane) => lacking(plane, 0));
    if (!wanted.length && attended && !this.seeking) {
      const ahead = Math.ceil(attended.depth / 2);
      wanted = [1, -1, ahead, -ahead].flatMap((offset) => lacking(attended, offset)).slice(0, 1);
    }
    if (!wanted.length && !this.seeking) return;
    this.awaited = String(Math.random());
    this.send("wanted", { scene: scene.id, serial: this.awaited, slabs: wanted, rank: this.seeking ? this.rank : null });
    this.seeking = false;
  }

  draw() {
    const { tools, choices, scene } = this;
    tools.drawing.value = scene.layer === "both outlines" ? "outline" : choices.drawing;
    tools.drawing.disabled = ["both outlines", "image"].includes(scene.layer);
    Object.assign(tools.opacity, { value: choices[this.opacityName], disabled: scene.layer === "image" });
    tools.crosshairs.checked = choices.crosshairs;
    tools.largest.parentElement.hidden = !scene.other;
    for (const [tool, word] of [[tools.largest, "Largest"], [tools.next, "Next"]]) {
      const text = `${word} ${scene.difference}`;
      if (tool.textContent !== text) tool.textContent = text; // replacing the text would swallow a click
    }
    Object.assign(tools.sides, { value: choices.sides, hidden: !scene.planes.some(({ letters }) => letters[1] === "R") });
    for (const name of ["window", "level"]) {
      tools[name].parentElement.hidden = !scene.has_image;
      const isTyped = tools[name].matches(":focus");
      if (this.contrast && !isTyped) tools[name].value = short(this.contrast[name]);
    }
    this.sections.forEach((section, method) => {
      section.querySelector("h3").hidden = !scene.beside;
      section.querySelector(".readout").textContent = this.readout(method);
    });
    for (const pane of this.panes) pane.draw();
    this.drawLegend();
    if (this.panes.every((pane) => pane.picture)) this.root.host.dataset.case = scene.case; // the marks wait for it
  }

  readout(method) {
    const { cursor } = this, slab = this.slabs.held.find(({ sides }) => sides.every((side, axis) => holds(side, cursor[axis])));
    const axes = [0, 1, 2].map((number) => this.scene.order.indexOf(number)).filter((axis) => this.scene.shape[axis] > 1);
    const facts = [`voxel ${axes.map((axis) => cursor[axis]).join(", ")}`];
    if (slab) {
      const i = cursor.reduce((sum, index, axis) => sum + (index - slab.sides[axis][0]) * slab.strides[axis], 0);
      const voxels = slab.methods[method];
      if (Number.isFinite(voxels.image?.[i])) facts.push(`image: ${short(voxels.image[i])}`);
      const sides = this.scene.other ? ["reference", "prediction"] : ["prediction"];
      for (const side of sides) facts.push(`${this.sideName(side)}: ${voxels.classes[voxels[side][i]].name}`);
    }
    return facts.join(" · ");
  }

  sideName(side) {
    return { prediction: this.scene.outline, reference: this.scene.other }[side] ?? side;
  }

  drawLegend() {
    const { layer, kinds } = this.scene;
    let entries = layer === "errors" ? Object.values(kinds).map(({ name, colour }) => [name, colour]) : [];
    if (layer === "both outlines") entries = Object.entries(OUTLINES).map(([side, ink]) => [this.sideName(side), ink]);
    if (this.showsLabels) {
      const inView = new Map(this.panes.flatMap((pane) => pane.classes(layer)).map(({ name, colour }) => [name, colour]));
      const { compare } = new Intl.Collator(undefined, { numeric: true });
      entries = [...inView].sort(([a], [b]) => compare(a, b));
    }
    const items = entries.slice(0, MOST_IN_LEGEND).map(([name, colour]) => {
      const [item, swatch] = ["span", "i"].map((tag) => document.createElement(tag));
      swatch.style.background = colour;
      item.append(swatch, name);
      return item;
    });
    if (entries.length > items.length) items.push(`and ${entries.length - items.length} more`);
    const legend = this.root.querySelector(".legend");
    legend.classList.toggle("long", this.showsLabels && this.scene.label === "all");
    legend.replaceChildren(...items);
  }
}

export default function ({ parentElement, data, setStateValue }) {
  const form = parentElement.querySelector("form");
  if (!VIEWERS.has(form)) VIEWERS.set(form, new Viewer(parentElement));
  const viewer = VIEWERS.get(form);
  viewer.send = setStateValue;
  viewer.received = viewer.received.catch(() => {}).then(() => viewer.receive(data)); // in the order sent
}
