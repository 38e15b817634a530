// The report's map. viewer.py writes its data, and describes the blocks.
const $ = (id) => document.getElementById(id);
const data = JSON.parse($("viewer-data").textContent);
const canvas = $("sky"), pen = canvas.getContext("2d");
const RADIAN = 180 / Math.PI, BLOCK = data.block;
const MOST_BLOCKS = 400; // held at once: 100 MB
const NO_DATA = 217, MARK_RADIUS = 9, MOST_NUMBERED = 60, ZOOM_STEPS = 12;
const first = data.layers[0], limits = {}, view = {};
for (const layer of data.layers) limits[layer.scale] ??= layer.limits;
const usualLimits = { ...limits };
const layerShown = () => data.layers.find((layer) => layer.name === view.layer);

// The sky. The screen is an azimuthal equidistant view, with north up and east on the left.

function axesAt(ra, dec) {
  const [sa, ca] = [Math.sin(ra / RADIAN), Math.cos(ra / RADIAN)];
  const [sd, cd] = [Math.sin(dec / RADIAN), Math.cos(dec / RADIAN)];
  return { out: [cd * ca, cd * sa, sd], east: [-sa, ca, 0], north: [-sd * ca, -sd * sa, cd] };
}
const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const radiansPerPixel = () => view.fov / RADIAN / Math.min(canvas.width, canvas.height);
const placeOf = (v) => [
  (Math.atan2(v[1], v[0]) * RADIAN + 360) % 360,
  Math.atan2(v[2], Math.hypot(v[0], v[1])) * RADIAN,
];

/** A function from a point of the screen to a unit vector, which it reuses; null off the sky. */
function unprojector() {
  const { out, east, north } = axesAt(view.ra, view.dec), step = radiansPerPixel(), v = [0, 0, 0];
  const [middleX, middleY] = [canvas.width / 2, canvas.height / 2];
  return (x, y) => {
    const e = (middleX - x) * step, n = (middleY - y) * step, angle = Math.sqrt(e * e + n * n);
    if (angle > Math.PI) return null;
    const along = Math.cos(angle), across = angle ? Math.sin(angle) / angle : 1;
    for (let i = 0; i < 3; i++) v[i] = along * out[i] + across * (e * east[i] + n * north[i]);
    return v;
  };
}

function onScreen(ra, dec) {
  const { out, east, north } = axesAt(view.ra, view.dec), v = axesAt(ra, dec).out;
  const e = dot(v, east), n = dot(v, north), sine = Math.hypot(e, n);
  const gain = (sine ? Math.atan2(sine, dot(v, out)) / sine : 1) / radiansPerPixel();
  return [canvas.width / 2 - e * gain, canvas.height / 2 - n * gain];
}

// A grid's locator fills `at` with a vector's face, x and y. It is false off the grid.

function healpixLocator(nside) { // Górski et al. 2005, section 4
  return (v, at) => {
    const z = v[2], quarters = (Math.atan2(v[1], v[0]) * 2 / Math.PI + 4) % 4;
    if (Math.abs(z) <= 2 / 3) {
      const rising = Math.floor(nside * (0.5 + quarters - 0.75 * z));
      const falling = Math.floor(nside * (0.5 + quarters + 0.75 * z));
      const a = Math.floor(rising / nside), b = Math.floor(falling / nside);
      at[0] = a === b ? 4 + a % 4 : a < b ? a : 8 + b;
      at[1] = falling % nside;
      at[2] = nside - 1 - rising % nside;
    } else {
      const column = Math.floor(quarters), share = quarters - column;
      const ring = nside * Math.sqrt(3 * (v[0] * v[0] + v[1] * v[1]) / (1 + Math.abs(z)));
      const a = Math.min(Math.floor(share * ring), nside - 1);
      const b = Math.min(Math.floor((1 - share) * ring), nside - 1);
      at[0] = z > 0 ? column : 8 + column;
      at[1] = z > 0 ? nside - 1 - b : a;
      at[2] = z > 0 ? nside - 1 - a : b;
    }
    return true;
  };
}

function planeLocator({ centre, reach, terms, shape }) {
  const { out, east, north } = axesAt(...centre), e = [1, 0, 0, 0], n = [1, 0, 0, 0];
  return (v, at) => {
    const depth = dot(v, out) * reach, u = dot(v, east) / depth, w = dot(v, north) / depth;
    if (depth <= 0 || u * u + w * w > 2) return false;
    for (let i = 1; i < 4; i++) { e[i] = e[i - 1] * u; n[i] = n[i - 1] * w; }
    let x = 0.5, y = 0.5;
    for (const term of terms) {
      const product = e[term[0]] * n[term[1]];
      x += term[2] * product;
      y += term[3] * product;
    }
    at[0] = 0; at[1] = Math.floor(x); at[2] = Math.floor(y);
    return x >= 0 && y >= 0 && x < shape[0] && y < shape[1];
  };
}

// Blocks. Each is loaded when it is first needed.

const blocks = new Map();
let loading = 0, filesAreMissing = false;

async function unpack([name, [low, step, text]]) {
  const packed = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const source = new ReadableStream({ start(sink) { sink.enqueue(packed); sink.close(); } });
  const reader = source.pipeThrough(new DecompressionStream("deflate")).getReader();
  const values = new Float32Array(BLOCK * BLOCK), bytes = new Uint8Array(2 * values.length);
  for (let filled = 0, part; !(part = await reader.read()).done; filled += part.value.length) {
    bytes.set(part.value, filled);
  }
  for (let i = 0, count = 0; i < values.length; i++) {
    count = (count + bytes[i] + 256 * bytes[values.length + i]) % 65536;
    values[i] = count ? low + step * (count - 1) : NaN;
  }
  blocks.set(name, values);
  loading--;
  redraw();
}
window.massmapBlock = unpack;

function blockNamed(layer, name) {
  if (!(name in layer.blocks)) return null;
  if (blocks.has(name)) return blocks.get(name);
  if (blocks.size > MOST_BLOCKS && !loading) blocks.clear();
  blocks.set(name, null);
  loading++;
  canvas.ariaBusy = "true";
  if (layer.blocks[name]) {
    unpack([name, layer.blocks[name]]);
  } else {
    const script = Object.assign(document.createElement("script"), { src: `${data.folder}/${name}.js` });
    script.onload = () => script.remove();
    script.onerror = () => {
      loading--;
      filesAreMissing = true;
      redraw();
      $("problem").textContent = `The map needs the folder ${data.folder} beside this page.`;
    };
    document.head.append(script);
  }
  return null;
}

/** A function from a unit vector to the layer's value at a level; NaN where there is none yet. */
function sampler(layer, level) {
  const locate = layer.grid.nside ? healpixLocator(layer.grid.nside) : planeLocator(layer.grid);
  const at = [0, 0, 0];
  let face = -1, column = -1, row = -1, block = null;
  return (v) => {
    if (!v || !locate(v, at)) return NaN;
    const x = at[1] >> level, y = at[2] >> level;
    const c = Math.floor(x / BLOCK), r = Math.floor(y / BLOCK);
    if (at[0] !== face || c !== column || r !== row) {
      [face, column, row] = [at[0], c, r];
      block = blockNamed(layer, `${layer.name}-${level}-${face}-${c}-${r}`);
    }
    return block ? block[(y % BLOCK) * BLOCK + x % BLOCK] : NaN;
  };
}

// Drawing.

const rounded = (value, digits = 3) => String(Number(value.toPrecision(digits)));
let pointer = null, waiting = false, hasJustArrived = false;

function drawMap(layer, [low, high]) {
  const coarser = Math.ceil(Math.log2(radiansPerPixel() * RADIAN * 60 / layer.grid.pixel) - 0.3);
  const valueAt = sampler(layer, Math.max(0, Math.min(coarser, layer.grid.levels - 1)));
  const vectorAt = unprojector(), { width, height } = canvas, gain = 255 / (high - low);
  const picture = pen.createImageData(width, height), bytes = picture.data.fill(255);
  for (let y = 0, i = 0; y < height; y++) {
    for (let x = 0; x < width; x++, i += 4) {
      const value = valueAt(vectorAt(x + 0.5, y + 0.5));
      const shade = 3 * Math.max(0, Math.min(255, Math.round((value - low) * gain)));
      for (let c = 0; c < 3; c++) bytes[i + c] = isNaN(value) ? NO_DATA : data.colours[shade + c];
    }
  }
  pen.putImageData(picture, 0, 0);
}

function outlined(draw, colour) {
  for (const [width, style] of [[4, "#000"], [1.7, colour]]) {
    Object.assign(pen, { lineWidth: width, strokeStyle: style });
    pen.beginPath();
    draw();
    pen.stroke();
  }
}

const marks = () => data.clusters
  .map(({ place }, index) => [index + 1, place.includes(null) ? [NaN, NaN] : onScreen(...place)])
  .filter(([, [x, y]]) => $("marked").checked && x > 0 && y > 0 && x < canvas.width && y < canvas.height);

function drawMarks() {
  const visible = marks(), radius = visible.length > MOST_NUMBERED ? MARK_RADIUS / 2 : MARK_RADIUS;
  for (const [number, [x, y]] of visible) {
    const chosen = number === view.cluster;
    outlined(() => pen.arc(x, y, chosen ? 1.6 * MARK_RADIUS : radius, 0, 7), chosen ? "#7f7" : "#5df");
    if (!chosen && visible.length > MOST_NUMBERED) continue;
    const label = [number, x + (chosen ? 1.6 : 1) * MARK_RADIUS + 2, y - MARK_RADIUS / 2];
    Object.assign(pen, { font: "bold 13px sans-serif", lineWidth: 3, strokeStyle: "#000", fillStyle: "#fff" });
    pen.strokeText(...label);
    pen.fillText(...label);
  }
  const arcmin = radiansPerPixel() * RADIAN * 60, longest = arcmin * canvas.width / 5;
  const steps = [0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 60, 120, 300, 600, 1200, 1800, 3600];
  const length = steps.findLast((step) => step <= longest) ?? steps[0], y = canvas.height - 14;
  const words = length < 60 ? `${length}′` : `${length / 60}°`;
  pen.fillStyle = "#fffd";
  pen.fillRect(8, y - 22, Math.max(length / arcmin, 34) + 12, 30);
  Object.assign(pen, { font: "14px sans-serif", fillStyle: "#000" });
  pen.fillRect(14, y, length / arcmin, 2);
  pen.fillText(words, 14, y - 6);
}

function drawColourBar(layer, [low, high]) {
  const bar = $("bar").getContext("2d");
  for (let shade = 0; shade < 256; shade++) {
    bar.fillStyle = `rgb(${data.colours.slice(3 * shade, 3 * shade + 3)})`;
    bar.fillRect(shade, 0, 1, 14);
  }
  const zero = 256 * low / (low - high);
  Object.assign(bar, { fillStyle: "#000", font: "12px sans-serif", textAlign: "center" });
  bar.clearRect(0, 14, 256, 16);
  if (zero > 3 && zero < 253) { bar.fillRect(zero, 14, 1, 4); bar.fillText("0", zero, 29); }
  $("unit").textContent = layer.unit;
}

/** The value is always that of the finest level. Without a pointer, it is the centre's. */
function readOut() {
  const v = unprojector()(...(pointer ?? [canvas.width / 2, canvas.height / 2]));
  if (!v) return;
  const [ra, dec] = placeOf(v), layer = layerShown(), value = sampler(layer, 0)(v);
  Object.assign($("readout").dataset, { ra, dec, value });
  const absence = filesAreMissing ? "the map's files are missing" : loading ? "loading" : "no data";
  const measured = isNaN(value) ? absence : `${layer.unit} ${rounded(value)}`;
  if (hasJustArrived && !loading) {
    const isOutside = isNaN(value) && !filesAreMissing;
    $("search-message").textContent = isOutside ? "That place is outside the survey, or in a hole." : "";
    hasJustArrived = false;
  }
  $("readout").textContent = `RA ${ra.toFixed(4)}°, Dec ${dec.toFixed(4)}°: ${measured}`;
}

function redraw() {
  if (waiting) return;
  waiting = true;
  canvas.ariaBusy = "true";
  setTimeout(() => {
    waiting = false;
    Object.assign(canvas, { width: canvas.clientWidth || 1, height: canvas.clientHeight || 1 });
    const layer = layerShown(), ends = limits[layer.scale];
    drawMap(layer, ends);
    drawMarks();
    drawColourBar(layer, ends);
    readOut();
    canvas.ariaBusy = String(loading > 0);
  });
}

function drawProfile({ radius, tangential, cross, error, fit }) {
  const plot = $("profile"), ink = plot.getContext("2d");
  plot.hidden = !radius?.length;
  if (plot.hidden) return;
  const top = Math.max(...tangential.map((g, i) => g + error[i]), ...fit.filter(Boolean), 0);
  const bottom = Math.min(...[tangential, cross].flatMap((g) => g.map((v, i) => v - error[i])), 0);
  const [near, far] = [radius[0] / 1.2, radius.at(-1) * 1.2];
  const x = (r) => 62 + 268 * Math.log(r / near) / Math.log(far / near);
  const y = (g) => 24 + 160 * (top - g) / (top - bottom);
  const line = (colour, points) => {
    ink.strokeStyle = colour;
    ink.beginPath();
    for (const [r, g] of points) ink.lineTo(x(r), y(g));
    ink.stroke();
  };
  ink.reset();
  ink.font = "12px sans-serif";
  line("#999", [[near, top], [near, bottom], [near, 0], [far, 0]]);
  line("#c0392b", radius.map((r, i) => [r, fit[i]]).filter(([, g]) => g !== null));
  for (const [values, colour, shift] of [[cross, "#999", 1.04], [tangential, "#1f5fa8", 1]]) {
    ink.fillStyle = colour;
    values.forEach((g, i) => {
      line(colour, [[radius[i] * shift, g - error[i]], [radius[i] * shift, g + error[i]]]);
      ink.fillRect(x(radius[i] * shift) - 2, y(g) - 2, 4, 4);
    });
  }
  [["Tangential", "#1f5fa8", 66], ["Cross", "#777", 140], ["Fit", "#c0392b", 190]].forEach(
    ([words, colour, left]) => { ink.fillStyle = colour; ink.fillText(words, left, 12); });
  Object.assign(ink, { fillStyle: "#000", textAlign: "right" });
  for (const g of [0, top]) ink.fillText(rounded(g, 2), 58, y(g) + 4);
  ink.textAlign = "center";
  for (const r of [radius[0], radius[radius.length >> 1], radius.at(-1)]) ink.fillText(rounded(r, 2), x(r), 200);
  ink.fillText("Radius [arcmin]", 196, 216);
  ink.rotate(-Math.PI / 2);
  ink.fillText("Reduced shear", -104, 12);
}

// The view, which the address keeps.

const rows = [...document.querySelectorAll("#clusters tbody tr")];
const headings = [...document.querySelectorAll("#clusters th")].map((cell) => cell.textContent);
let remembering;

/** The chosen cluster's row of the table, as pairs of a heading and a cell. */
function showRow(row) {
  const part = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });
  const cells = [...row?.cells ?? []].map((cell, column) => [headings[column], cell.textContent]);
  const filled = cells.slice(1).filter(([, text]) => text);
  $("row").replaceChildren(...filled.flatMap(([heading, text]) => [part("dt", heading), part("dd", text)]));
  $("beside").hidden = !data.clusters[view.cluster - 1];
}

function change(changes) {
  Object.assign(view, changes);
  view.fov = Math.max(first.grid.pixel / 15, Math.min(view.fov, 360));
  view.dec = Math.max(-90, Math.min(view.dec, 90));
  $("layer").value = view.layer;
  if ("ra" in changes) $("search-message").textContent = "";
  if ("layer" in changes) showLimits();
  if ("cluster" in changes) {
    const cluster = data.clusters[view.cluster - 1];
    rows.forEach((row, index) => row.classList.toggle("chosen", index + 1 === view.cluster));
    $("chosen").textContent = cluster ? `Cluster ${view.cluster} ${cluster.name}` : "";
    showRow(rows[view.cluster - 1]);
    drawProfile(cluster?.profile ?? {});
  }
  redraw();
  clearTimeout(remembering); // browsers limit how often an address may change
  remembering = setTimeout(() => {
    const [low, high] = limits[layerShown().scale];
    history.replaceState(null, "", `#${new URLSearchParams({ ...view, low, high })}`);
  }, 100);
}

function followAddress() {
  const given = new URLSearchParams(location.hash.slice(1));
  const number = (key, usual) => Number.isFinite(parseFloat(given.get(key))) ? parseFloat(given.get(key)) : usual;
  const layer = data.layers.find(({ name }) => name === given.get("layer")) ?? first;
  const ends = [number("low", NaN), number("high", NaN)];
  if (ends[0] < ends[1]) limits[layer.scale] = ends;
  const place = Object.entries(first.view).map(([key, usual]) => [key, number(key, usual)]);
  change({ ...Object.fromEntries(place), layer: layer.name, cluster: number("cluster", 0) });
}

function goTo(ra, dec, more = {}, isTyped = false) {
  pointer = null;
  hasJustArrived = isTyped;
  change({ ra, dec, fov: Math.min(view.fov, 1.5 * first.grid.pixel), ...more });
}

function goToCluster(number) {
  const { place } = data.clusters[number - 1];
  if (place.includes(null)) change({ cluster: number }); else goTo(...place, { cluster: number });
  canvas.scrollIntoView({ block: "nearest" });
}

/** Move the view so that this point of the screen comes to the centre. */
function centreOn(x, y, more = {}) {
  const v = unprojector()(x, y);
  if (v) { const [ra, dec] = placeOf(v); change({ ra, dec, ...more }); }
}

/** Zoom about a point of the screen, so that the place under it stays there. */
function zoom(factor, [x, y] = [canvas.width / 2, canvas.height / 2]) {
  const under = unprojector()(x, y), place = under && placeOf(under);
  change({ fov: view.fov * factor });
  // The view turns as its centre moves, so each step leaves a smaller miss for the next.
  for (let step = 0; place && step < ZOOM_STEPS; step++) {
    const [atX, atY] = onScreen(...place);
    centreOn(canvas.width / 2 + atX - x, canvas.height / 2 + atY - y);
  }
}

function search(text) {
  const wanted = text.trim().toLowerCase(), names = data.clusters.map(({ name }) => name.toLowerCase());
  const number = Number(wanted.match(/^(?:#|cluster\s*)?(\d+)(?:$|(?<=cluster\s*\d+)\s)/)?.[1]);
  const named = wanted && (names.indexOf(wanted) + 1 || (data.clusters[number - 1] ? number : 0));
  if (named) return goToCluster(named);
  const place = positionIn(wanted);
  if (place) return goTo(...place, {}, true);
  const partly = wanted && names.findIndex((name) => name.includes(wanted)) + 1;
  if (partly) return goToCluster(partly);
  throw new RangeError(
    number >= 0 ? `There is no cluster ${number}.` : "Give RA and Dec, or a cluster's name or number.");
}

/** Take one end of the colour bar from its box. If it passes the other end, that moves too. */
function takeLimit(id) {
  const { scale } = layerShown(), [low, high] = limits[scale], value = $(id).valueAsNumber;
  const beyond = (sign) => Number((value + sign * (high - low)).toPrecision(6));
  const crosses = id === "low" ? value >= high : value <= low;
  if (Number.isFinite(value)) {
    limits[scale] = id === "low" ? [value, crosses ? beyond(1) : high] : [crosses ? beyond(-1) : low, value];
  }
  showLimits(!Number.isFinite(value) ? "Give a number." : crosses ? "The other end moved, to keep their order." : "");
}

function showLimits(message = "") {
  [$("low").value, $("high").value] = limits[layerShown().scale];
  $("limits-message").textContent = message;
  change({});
}

// The controls.

const touches = new Map();
const pointOf = (event) => {
  const box = canvas.getBoundingClientRect();
  return [event.clientX - box.left, event.clientY - box.top];
};
let dragged = 0;
canvas.onpointerdown = (event) => {
  if (event.isTrusted) canvas.setPointerCapture(event.pointerId);
  touches.set(event.pointerId, pointer = pointOf(event));
  dragged = 0;
  readOut();
};
canvas.onpointermove = (event) => {
  const before = touches.get(event.pointerId), [x, y] = pointer = pointOf(event);
  if (!before) return readOut();
  touches.set(event.pointerId, pointer);
  dragged += Math.hypot(x - before[0], y - before[1]);
  const other = [...touches].find(([id]) => id !== event.pointerId)?.[1];
  const apart = (point) => Math.hypot(point[0] - other[0], point[1] - other[1]) + 1;
  if (other) zoom(apart(before) / apart(pointer), other);
  else centreOn(canvas.width / 2 + before[0] - x, canvas.height / 2 + before[1] - y);
};
canvas.onpointerup = canvas.onpointercancel = (event) => touches.delete(event.pointerId);
canvas.onclick = (event) => {
  const [x, y] = pointOf(event), distance = ([, mark]) => Math.hypot(mark[0] - x, mark[1] - y);
  const nearest = marks().sort((a, b) => distance(a) - distance(b))[0];
  if (dragged > 4 || !nearest || distance(nearest) > 1.6 * MARK_RADIUS) return;
  change({ cluster: nearest[0] });
  const row = rows[nearest[0] - 1];
  if (row) row.closest(".scroll").scrollTop = row.offsetTop - 80;
};
canvas.onwheel = (event) => {
  if (document.activeElement !== canvas && !event.ctrlKey) return; // the page scrolls on
  event.preventDefault();
  zoom(Math.exp(Math.max(-0.5, Math.min(0.5, event.deltaY / (event.deltaMode ? 15 : 400)))), pointOf(event));
};
canvas.onkeydown = (event) => {
  const way = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
  const factor = { "+": 0.5, "=": 0.5, "-": 2 }[event.key];
  if (event.ctrlKey || event.metaKey || event.altKey || !(way || factor)) return;
  event.preventDefault();
  pointer = null;
  if (way) centreOn(canvas.width / 2 + 50 * way[0], canvas.height / 2 + 50 * way[1]); else zoom(factor);
};
$("layer").append(...data.layers.map(({ name, title }) => new Option(title, name)));
$("layer").onchange = () => change({ layer: $("layer").value });
$("closer").onclick = () => zoom(0.5);
$("wider").onclick = () => zoom(2);
$("whole").onclick = () => change(first.view);
$("marked").onchange = redraw;
$("search").onsubmit = (event) => {
  event.preventDefault();
  try {
    search($("place").value);
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    $("search-message").textContent = error.message;
  }
};
$("place").oninput = () => { $("search-message").textContent = ""; };
for (const id of ["low", "high"]) $(id).onchange = () => takeLimit(id);
$("usual").onclick = () => {
  limits[layerShown().scale] = usualLimits[layerShown().scale];
  showLimits();
};

document.documentElement.classList.add("interactive");
window.onhashchange = followAddress;
window.onresize = redraw;
followAddress();
