// Beside the map: a card for each wrist, and the buttons that mark a moment or a known point.
const FULL_BAR_DB = 30;
const SMALL_MTU = 100; // below this the link has no room for baseband
const NOTICEABLE_LAG_S = 2;

const copyOf = (id) => document.getElementById(id).content.firstElementChild.cloneNode(true);

// Rewriting the same text would drop a reader's selection.
function put(parent, selector, text) {
  const element = parent.querySelector(selector);
  if (element.textContent !== text) element.textContent = text;
}

function describeLink({ streaming, bytes_per_s, packets, lost, status }) {
  if (!streaming) return packets ? "Link down" : "Not connected yet";
  const parts = [`Link ${(bytes_per_s / 1000).toFixed(1)} kB/s`, `${((100 * lost) / (packets + lost)).toFixed(1)}% lost`];
  if (status) parts.push(`MTU ${status.mtu}`);
  if (status?.load) parts.push(`load ${Math.round(100 * status.load)}%`);
  return parts.join(" · ");
}

function advise({ streaming, behind_s, status }) {
  if (!streaming) return "";
  if (behind_s > NOTICEABLE_LAG_S) return `The map is ${Math.round(behind_s)} s behind. If it stays so, close other programs.`;
  if (status?.shed_level) return "The wrist is leaving out work to keep up. Use fewer beacons.";
  if (status?.mtu < SMALL_MTU) return "The link is narrow, which costs accuracy. Try another Bluetooth adapter.";
  return "";
}

async function mark(request) {
  let answer = "Not marked: no connection.";
  try {
    answer = await (await fetch("/marks", { method: "POST", body: JSON.stringify(request) })).text();
  } catch {
    // The answer above says it.
  }
  put(document, "#mark-result", answer.trim());
}

export class Panel {
  constructor(site, colours) {
    this.site = site;
    this.cards = site.wrists.map((name, index) => this.makeCard(name, colours[index]));
    document.getElementById("wrists").replaceChildren(...this.cards);
    this.makeMarkButtons();
  }

  makeCard(name, colour) {
    const card = copyOf("wrist-card");
    card.style.setProperty("--colour", colour);
    put(card, ".name", name);
    for (const beacon of this.site.beacons) {
      const row = copyOf("signal-row");
      put(row, ".name", beacon.name);
      row.title = `${beacon.name}: ${beacon.frequency_hz} Hz`;
      card.querySelector(".signals").append(row);
    }
    return card;
  }

  makeMarkButtons() {
    const wrist = document.getElementById("mark-wrist");
    wrist.replaceChildren(...this.site.wrists.map((name) => new Option(name, name)));
    wrist.hidden = this.site.wrists.length < 2 || !this.site.points.length;
    const moment = document.getElementById("mark-moment");
    moment.onclick = () => mark({});
    const points = this.site.points.map(({ name }) => {
      const button = document.createElement("button");
      button.textContent = name;
      button.onclick = () => mark({ point: name, wrist: wrist.value });
      return button;
    });
    document.getElementById("mark-buttons").replaceChildren(wrist, ...points, moment);
  }

  update(now) {
    document.getElementById("marks").hidden = !this.site.file || now.finished;
    now.wrists.forEach((wrist, index) => {
      const card = this.cards[index];
      put(card, ".fix", wrist.reason ? "No fix" : "Tracking");
      card.querySelector(".fix").className = `pill fix ${wrist.reason ? "warn" : "good"}`;
      card.querySelector(".position").hidden = Boolean(wrist.reason);
      if (wrist.positions.length) {
        const [, x, y, z, sigma] = wrist.positions.at(-1).map((value) => value.toFixed(2));
        put(card, ".coordinates", `${x}, ${y}, ${z} m`);
        put(card, ".sigma", `± ${sigma} m`);
      }
      put(card, ".reason", wrist.reason ?? "");
      put(card, ".link", describeLink(wrist));
      put(card, ".advice", advise(wrist));
      card.querySelectorAll(".signals li").forEach((row, beacon) => {
        const signal = wrist.signals[beacon];
        const share = Math.min(Math.max((signal?.snr_db ?? 0) / FULL_BAR_DB, 0), 1);
        row.classList.toggle("locked", Boolean(signal?.locked));
        row.querySelector(".bar span").style.width = `${100 * share}%`;
        put(row, ".level", !signal ? "no data" : signal.locked ? `${signal.snr_db} dB` : "no lock");
      });
    });
  }
}
