// The floor from above: plan, grid, beacons, known points, and each wrist's trail, dot and ring.
const TRAIL_S = 60;
const TRAIL_SHADES = 6; // the trail fades in this many steps
const BREAK_S = 1; // no line is drawn across a longer stretch with no fix
const MARGIN_PX = 38;
const MIN_GRID_PX = 44;
const MAX_LABEL_CHARACTERS = 22;

function add(parent, tag, attributes = {}, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  parent.append(element);
  return element;
}

function emptied(id) {
  const layer = document.getElementById(id);
  layer.replaceChildren();
  return layer;
}

export class FloorMap {
  constructor(site, colours) {
    this.site = site;
    this.colours = colours;
    this.trails = site.wrists.map(() => []);
    this.now = null;
    this.bounds = { left: Infinity, right: -Infinity, bottom: Infinity, top: -Infinity };
    for (const { position } of [...site.beacons, ...site.points]) if (position) this.include(...position);
    if (site.plan_extent_m) {
      const [left, right, bottom, top] = site.plan_extent_m;
      this.include(left, bottom);
      this.include(right, top);
    }
    if (this.bounds.left === Infinity) this.bounds = { left: 0, right: 8, bottom: 0, top: 6 };
    this.redraw();
  }

  include(x, y) {
    const { left, right, bottom, top } = this.bounds;
    this.bounds = {
      left: Math.min(left, x), right: Math.max(right, x), bottom: Math.min(bottom, y), top: Math.max(top, y),
    };
  }

  update(now) {
    this.now = now;
    now.wrists.forEach((wrist, index) => {
      const trail = this.trails[index].concat(wrist.positions);
      this.trails[index] = trail.filter(([t]) => t > trail.at(-1)[0] - TRAIL_S);
      for (const [, x, y] of wrist.positions) {
        if (this.shows(x, y)) continue;
        // A metre to spare, so that the view does not creep with every step.
        this.include(x - 1, y - 1);
        this.include(x + 1, y + 1);
        this.groundDrawn = false;
      }
    });
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      if (!this.groundDrawn) this.drawGround();
      this.drawWrists();
    });
  }

  redraw() {
    this.drawGround();
    this.drawWrists();
  }

  shows(x, y) {
    const [across, down] = this.toPixels(x, y);
    return Math.min(across, down, this.width - across, this.height - down) > MARGIN_PX / 4;
  }

  toPixels(x, y) {
    return [this.originX + x * this.scale, this.originY - y * this.scale];
  }

  drawGround() {
    ({ width: this.width, height: this.height } = document.getElementById("map").getBoundingClientRect());
    const { left, right, bottom, top } = this.bounds;
    const fit = (pixels, metres) => Math.max(pixels - 2 * MARGIN_PX, 50) / Math.max(metres, 2);
    this.scale = Math.min(fit(this.width, right - left), fit(this.height, top - bottom));
    this.originX = (this.width - (left + right) * this.scale) / 2;
    this.originY = (this.height + (bottom + top) * this.scale) / 2;
    const ground = emptied("ground");
    if (this.site.plan_extent_m) this.drawPlan(ground, ...this.site.plan_extent_m);
    this.drawGrid(ground);
    const landmarks = emptied("landmarks");
    for (const point of this.site.points) this.drawLandmark(landmarks, point, "point", "M-4-4l8 8m0-8l-8 8");
    this.beacons = this.site.beacons.map(
      (beacon) => beacon.position && this.drawLandmark(landmarks, beacon, "beacon", "M0-7L7 0 0 7-7 0z"),
    );
    this.groundDrawn = true;
  }

  drawPlan(layer, left, right, bottom, top) {
    const [x, y] = this.toPixels(left, top);
    const box = { x, y, width: (right - left) * this.scale, height: (top - bottom) * this.scale };
    add(layer, "rect", { ...box, class: "paper" });
    add(layer, "image", { ...box, href: "/page-plan", preserveAspectRatio: "none", opacity: 0.75 });
  }

  drawGrid(layer) {
    const decade = 10 ** Math.floor(Math.log10(MIN_GRID_PX / this.scale));
    const stepM = decade * [1, 2, 5, 10].find((factor) => factor * decade * this.scale >= MIN_GRID_PX);
    const stepPx = stepM * this.scale;
    const lines = (origin, length) =>
      Array.from({ length: Math.ceil(length / stepPx) }, (_, n) => Math.ceil(-origin / stepPx) + n);
    const tick = (count) => String(Number((count * stepM).toPrecision(10)));
    for (const count of lines(this.originX, this.width)) {
      const x = this.originX + count * stepPx;
      add(layer, "path", { class: "grid", d: `M${x} 0V${this.height - 18}` });
      if (x > 24 && x < this.width - 12)
        add(layer, "text", { class: "tick", x, y: this.height - 5, "text-anchor": "middle" }, tick(count));
    }
    for (const count of lines(this.originY, this.height)) {
      const y = this.originY + count * stepPx;
      if (y > this.height - 18) continue;
      add(layer, "path", { class: "grid", d: `M0 ${y}H${this.width}` });
      if (y > 12) add(layer, "text", { class: "tick", x: 6, y: y + 4 }, tick(-count));
    }
  }

  drawLandmark(layer, { name, position }, kind, shape) {
    const [x, y] = this.toPixels(...position);
    const group = add(layer, "g", { class: kind, transform: `translate(${x} ${y})` });
    add(group, "path", { d: shape });
    this.label(group, name, x, y < this.height / 2 ? -14 : 23);
    return group;
  }

  // Centred on its owner, but moved sideways where it would leave the map.
  label(group, name, x, y) {
    const letters = [...name];
    const short = letters.length > MAX_LABEL_CHARACTERS ? `${letters.slice(0, MAX_LABEL_CHARACTERS - 1).join("")}…` : name;
    const text = add(group, "text", { y, "text-anchor": "middle" }, short);
    const half = text.getComputedTextLength() / 2 + 4;
    text.setAttribute("x", Math.max(half - x, 0) + Math.min(this.width - half - x, 0));
  }

  drawWrists() {
    const trails = emptied("trails");
    const dots = emptied("dots");
    if (!this.now) return;
    this.beacons.forEach((beacon, index) =>
      beacon?.classList.toggle("locked", this.now.wrists.some((wrist) => wrist.signals[index]?.locked)),
    );
    this.trails.forEach((trail, index) => {
      if (!trail.length) return;
      const [, x, y, , sigma] = trail.at(-1);
      const [across, down] = this.toPixels(x, y);
      const wearer = add(dots, "g", {
        class: this.now.wrists[index].reason ? "wearer stale" : "wearer",
        transform: `translate(${across} ${down})`,
      });
      add(wearer, "circle", { class: "ring", r: 2 * sigma * this.scale });
      add(wearer, "circle", { class: "dot", r: 5.5 });
      this.label(wearer, this.site.wrists[index], across, -14);
      const line = add(trails, "g");
      this.drawTrail(line, trail);
      for (const group of [wearer, line]) group.style.setProperty("--colour", this.colours[index]);
    });
  }

  drawTrail(layer, trail) {
    const shades = Array(TRAIL_SHADES).fill("");
    const pixels = ([, x, y]) => this.toPixels(x, y).map((value) => value.toFixed(1)).join(" ");
    trail.forEach((row, index) => {
      const before = trail[index - 1] ?? row;
      const age = (trail.at(-1)[0] - row[0]) / TRAIL_S;
      const shade = Math.min(Math.max(Math.floor(age * TRAIL_SHADES), 0), TRAIL_SHADES - 1);
      if (row[0] - before[0] > BREAK_S) shades[shade] += `M${pixels(row)}`;
      else shades[shade] += `${shades[shade] ? "" : `M${pixels(before)}`}L${pixels(row)}`;
    });
    shades.forEach((d, shade) => d && add(layer, "path", { class: "trail", d, opacity: 0.9 * 0.7 ** shade }));
  }
}
