// The player of flights on one route. results/replay/player.py packs its data.
const unpacked = (text, Type) => new Type(Uint8Array.from(atob(text), c => c.charCodeAt(0)).buffer);
const rowsOf = (text, width) => {
  const flat = unpacked(text, Float32Array);
  return Array.from({length: flat.length / width}, (_, n) => [...flat.subarray(n * width, (n + 1) * width)]);
};
const LEAD_S = 1, STEP_S = 1 / 30;  // before a failure; and a step where there are no frames
const SLACK_S = 1e-4;  // times are in single precision
const place = row => row.slice(1, 4);
const [YAW, SPEED, CUT, MOVERS] = [4, 5, 6, 7];  // columns of a track, after the time and the position

// The rows of the last plan to have begun.
function current(plans, now) {
  const time = plans.findLast(row => row[0] <= now + SLACK_S)?.[0];
  return plans.filter(row => row[0] === time);
}

function trackAt(track, now) {
  const next = track.findIndex(row => row[0] > now);
  if (next < 1) return track.at(next);
  const [a, b] = [track[next - 1], track[next]], share = (now - a[0]) / (b[0] - a[0]);
  return a.map((value, n) => value + share * (b[n] - value));
}

class Player {
  constructor(root, data) {
    this.root = root;
    this.part = name => root.querySelector("." + name);
    Object.assign(this, data, {colours: data.look.colours, zoom: 1, view: new View(this.part("view"), data.look)});
    this.world &&= {...this.world, cells: unpacked(this.world.cells, Uint16Array), ramp: this.look.worldRamp, lead: 0};
    this.flights.forEach(flight => this.unpack(flight));
    this.end = this.part("time").max = Math.max(...this.flights.map(flight => flight.track.at(-1)[0]));
    this.framed = [...this.flights.flatMap(flight => flight.track.map(place)), ...this.targets ??= []];
    const failed = this.flights.findIndex(flight => flight.failure);
    this.part("whose").selectedIndex = Math.max(failed, 0);
    const opensOnFailure = failed >= 0 && this.alone;  // a comparison opens on all of its flights
    this.part("follow").checked = opensOnFailure;
    this.listen();
    this.choose();
    this.seek(opensOnFailure ? Math.max(this.flight.failure.time - LEAD_S, 0) : 0);
  }

  unpack(flight) {
    flight.track = rowsOf(flight.track, flight.width);
    flight.failure = flight.events.find(event => event.kind === "failure");
    const known = flight.known ??= {routes: "", trajectories: "", corridors: ""}, {map, depth} = known;
    for (const [name, width] of [["routes", 4], ["trajectories", 4], ["corridors", 5]]) known[name] = rowsOf(known[name], width);
    for (const drawing of known.drawings ??= []) {
      Object.assign(drawing, {starts: unpacked(drawing.starts, Float32Array), rows: rowsOf(drawing.rows, 4)});
    }
    if (map) {
      for (const name of ["cells", "spans"]) map[name] = unpacked(map[name], Uint16Array);
      Object.assign(map, {ramp: this.look.mapRamp, lead: this.look.inFront * (this.world?.size ?? 0)});
    }
    if (depth) {
      depth.times = unpacked(depth.times, Float32Array);
      depth.sheet = Object.assign(new Image(), {onload: () => this.draw(), src: depth.url});
    }
  }

  listen() {
    const {part, view} = this, zoomed = by => {
      this.zoom = Math.min(Math.max(this.zoom * by, 0.3), 6);
      this.draw();
    };
    part("time").oninput = ({target}) => this.seek(+target.value);
    part("time").onpointerdown = () => {
      const resumes = this.playing;
      this.play(false);
      const release = () => { part("time").onpointerup = part("time").onpointercancel = null; if (resumes && this.now < this.end) this.play(true); };
      part("time").onpointerup = part("time").onpointercancel = release;
    };
    part("play").onclick = () => this.play(!this.playing);
    part("back").onclick = () => this.step(-1);
    part("forward").onclick = () => this.step(1);
    Player.active ??= this;
    for (const kind of ["pointerdown", "focusin"]) this.root.addEventListener(kind, () => Player.active = this);
    addEventListener("keydown", event => {
      const {top, bottom} = this.root.getBoundingClientRect(), isTheirs = event.target.matches?.("summary, select, a, [type=checkbox], .cut, #cut");
      const act = {" ": () => this.play(!this.playing), ArrowLeft: () => this.step(-1), ArrowRight: () => this.step(1)}[event.key];
      if (!act || Player.active !== this || isTheirs || event.altKey || event.metaKey || bottom < 0 || top > innerHeight) return;
      event.preventDefault();
      if (event.target.matches?.("button")) event.target.blur();  // or Space would press it as well
      act();
    });
    addEventListener("replayseek", ({detail}) => { this.play(false); this.seek(Math.max(detail, 0)); });
    part("whose").onchange = () => { this.choose(); this.draw(); };
    for (const name of ["follow", "world", "cut"]) part(name).oninput = () => this.draw();
    part("in").onclick = () => zoomed(1.4);
    part("out").onclick = () => zoomed(1 / 1.4);
    let last;
    view.canvas.onpointerdown = event => view.canvas.setPointerCapture((last = event).pointerId);
    view.canvas.onpointermove = event => {
      if (!view.canvas.hasPointerCapture(event.pointerId)) return;
      view.azimuth -= (event.clientX - last.clientX) / 150;
      view.elevation = Math.min(Math.max(view.elevation + (event.clientY - last.clientY) / 150, 0.05), Math.PI / 2);
      last = event;
      this.draw();
    };
    addEventListener("resize", () => this.draw());
    addEventListener("load", () => this.draw());  // a scroll bar may have taken some of the width
  }

  // Show what the chosen flight knew, with its events and its key.
  choose() {
    const {part, colours} = this, flight = this.flight = this.flights[part("whose").selectedIndex], {known} = flight;
    const made = (tag, properties) => Object.assign(document.createElement(tag), properties);
    part("marks").replaceChildren(...flight.events.map(({time, kind, text}) => {
      const title = `${text} at ${time.toFixed(2)} s`, style = `left: ${100 * time / this.end}%; background: ${colours[kind]}`;
      return made("button", {title, ariaLabel: title, style, onclick: () => { this.play(false); this.seek(time); }});
    }));
    const key = [
      [this.world, "true world", colours.world], [known.map?.cells.length, known.map?.kind, colours.map],
      [known.routes.length, "route", colours.route], [known.corridors.length, "corridor", colours.corridor],
      [known.trajectories.length, "trajectory", colours.trajectory], [flight.movers.length, "movers", colours.movers],
      ...known.drawings.map(each => [true, each.name, each.colour]),
      ...this.flights.map(each => [true, each.name, each.colour]),
      ...new Map(flight.events.map(({kind, text}) => [kind, [true, kind === "failure" ? text : kind, colours[kind]]])).values(),
    ];
    part("key").replaceChildren(...key.filter(([shown]) => shown).map(([, name, colour]) => {
      const entry = made("span", {textContent: name});
      entry.prepend(made("i", {style: `background: ${colour}`}));
      return entry;
    }));
    part("sensor").hidden = !known.depth;
    part("scale").style.borderImage = `linear-gradient(to right, ${this.look.depthRamp}) 1`;
    part("farthest").textContent = known.depth?.farthest ?? "";
  }

  play(playing) {
    cancelAnimationFrame(this.playing);
    this.playing = 0;
    this.part("play").textContent = playing ? "Pause" : "Play";
    if (playing && this.now >= this.end - SLACK_S) this.seek(0);
    let before;
    const step = clock => {
      this.seek(this.now + Math.min(clock - (before ?? clock), 250) / 1000 * this.part("speed").value);
      before = clock;
      if (this.now < this.end) this.playing = requestAnimationFrame(step);
      else this.play(false);
    };
    if (playing) this.playing = requestAnimationFrame(step);
  }

  // To the next depth frame, or the one before.
  step(way) {
    const times = this.flight.known.depth?.times ?? [];
    const frame = way > 0 ? times.find(time => time > this.now + SLACK_S) : times.findLast(time => time < this.now - SLACK_S);
    this.play(false);
    this.seek(Math.max(frame ?? this.now + way * STEP_S, 0));
  }

  seek(time) {
    window.replayTime = this.part("time").value = this.now = Math.min(time, this.end);
    this.draw();
    dispatchEvent(new Event("replaytime"));
  }

  aim(here) {
    const {view} = this;
    view.aim([0, 0, 0], 1);
    const [right, down, near] = view.axes, [x, y, z] = view.axes.map(axis => {
      const along = this.framed.map(point => dot(axis, point));
      const [low, high] = [along.reduce((a, b) => Math.min(a, b)), along.reduce((a, b) => Math.max(a, b))];
      return {middle: (low + high) / 2, size: high - low};
    });
    const centre = [0, 1, 2].map(n => right[n] * x.middle + down[n] * y.middle + near[n] * z.middle);
    const whole = Math.min(view.width / (x.size + 5), view.height / (y.size + 7)), close = Math.min(view.width, view.height) / 9;
    const follows = this.part("follow").checked;
    Object.assign(view, {centre: follows ? here : centre, scale: this.zoom * (follows ? close : whole)});
  }

  draw() {
    const {view, part, colours, flight} = this, {known} = flight, state = trackAt(flight.track, this.now), now = state[0];
    this.aim(place(state));
    view.cubes(part("world").checked && this.world, known.map, state[CUT] + +part("cut").value, now);
    const trajectory = current(known.trajectories, now);
    for (const ball of known.corridors.filter(row => row[0] === trajectory[0]?.[0])) {
      view.disc(place(ball), ball[4] * view.scale, colours.corridor + "14", colours.corridor + "90", 1);
    }
    view.line(current(known.routes, now).map(place), colours.route, 2);
    view.line(trajectory.map(place), colours.trajectory, 2);
    for (const {starts, rows, colour, is_line} of known.drawings) {
      const start = starts.findLast(time => time <= now + SLACK_S), points = rows.filter(row => row[0] === start).map(place);
      if (is_line) view.line(points, colour, 2);
      else for (const point of points) view.disc(point, 2.5, colour);
    }
    for (const target of this.targets) view.disc(target, 6, "white", colours.route, 3);
    // They go on after this flight has ended, as a longer one among the same movers saw them.
    const witness = this.flights.findLast(each => this.now > now && each.traffic === flight.traffic && each.track.at(-1)[0] >= this.now - SLACK_S);
    const among = this.now > now + SLACK_S ? witness && trackAt(witness.track, this.now) : state;
    if (among) flight.movers.forEach(([radius, height], n) => {
      const [x, y, z] = among.slice(MOVERS + 3 * n), half = height / 2 + 1e-3;
      view.line([[x, y, z - half], [x, y, z + half]], colours.movers + "d0", 2 * radius * view.scale);
    });
    for (const each of [...this.flights.filter(other => other !== flight), flight]) this.drawVehicle(each);
    const event = flight.events.findLast(({time}) => time <= now + SLACK_S && now < time + 1);
    part("now").textContent = `${this.now.toFixed(2)} s · ${state[SPEED].toFixed(1)} m/s${event ? " · " + event.text : ""}`;
    if (known.depth?.sheet.complete) this.drawDepth(known.depth, now);
  }

  drawVehicle({track, colour, radius, failure}) {
    const {view} = this, state = trackAt(track, this.now), here = place(state), pixels = Math.max(5, radius * view.scale);
    view.line([...track.filter(row => row[0] < this.now).map(place), here], colour, 3);
    const sides = [-0.6, 0.6].map(turn => [here[0] + 1.3 * Math.cos(state[YAW] + turn), here[1] + 1.3 * Math.sin(state[YAW] + turn), here[2]]);
    view.line([here, ...sides], null, 0, colour + "50");
    view.disc(here, pixels, colour, "white", 1.5);
    if (failure) view.disc(place(trackAt(track, failure.time)), pixels + 9, null, this.colours.failure, 3);
  }

  drawDepth({times, sheet, size: [width, height], pitch, columns}, now) {
    const n = Math.max(times.findLastIndex(time => time <= now + SLACK_S), 0);
    const age = this.now - times[n];
    this.part("taken").textContent = `Depth at ${times[n].toFixed(2)} s${age > 0.15 ? `, ${age.toFixed(1)} s ago` : ""}`;
    const canvas = Object.assign(this.part("depth"), {width, height});
    canvas.getContext("2d").drawImage(sheet, -pitch[0] * (n % columns), -pitch[1] * Math.floor(n / columns));
  }
}
