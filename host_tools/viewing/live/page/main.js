// Keeps the connection, and hands what arrives to the map and the panel.
// Names come from users' files, so everything here and there is set as text, never as markup.
import { FloorMap } from "./map.js";
import { Panel } from "./panel.js";

const RETRY_MS = 1000;
const SILENCE_MS = 5000; // the server speaks twice a second; a sleeping phone's connection dies unannounced

let map, panel, site, events, timer;
let finished = false;

function showConnection(text, tone) {
  const pill = document.getElementById("connection");
  if (pill.textContent !== text) pill.textContent = text;
  pill.className = `pill ${tone}`;
  document.body.classList.toggle("disconnected", tone === "bad");
}

function after(delayMs, action) {
  clearTimeout(timer);
  timer = setTimeout(action, delayMs);
}

function reconnect() {
  events.close();
  if (!finished) showConnection("Reconnecting", "bad");
  after(RETRY_MS, connect);
}

function showSite(description) {
  site = description;
  const colours = site.wrists.map((_, index) => `var(--wrist-${index % 6})`);
  map = new FloorMap(site, colours);
  panel = new Panel(site, colours);
  document.getElementById("file").textContent = site.file ?? "";
}

function showNow(now) {
  finished = now.finished;
  if (finished) showConnection("Finished", "");
  else showConnection(site.file ? "Recording" : "Replaying", "good");
  const seconds = Math.floor(now.elapsed_s);
  document.getElementById("elapsed").textContent =
    `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`;
  map.update(now);
  panel.update(now);
}

function connect() {
  events = new EventSource("/page-events");
  events.onerror = reconnect;
  events.addEventListener("site", (event) => showSite(JSON.parse(event.data)));
  events.addEventListener("now", (event) => {
    after(SILENCE_MS, reconnect);
    showNow(JSON.parse(event.data));
  });
  after(SILENCE_MS, reconnect);
}

new ResizeObserver(() => map?.redraw()).observe(document.getElementById("floor"));
connect();
