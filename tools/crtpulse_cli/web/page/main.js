// Asks for the whole state a few times a second, and draws it.

import { bySource, update } from "./dom.js";
import { drawMap } from "./map.js";
import { drawReceivers, drawSources } from "./tables.js";
import { drawTimeline } from "./timeline.js";

const REFRESH_MS = 250;
const RETRY_MS = 1000;
const PATIENCE_MS = 5000;
const parts = { sources: drawSources, map: drawMap, timeline: drawTimeline, receivers: drawReceivers };
const part = (id) => document.getElementById(id);

function say(text, tone) {
  update(part("status"), [new Text(text)]);
  part("status").className = tone;
  document.querySelector("main").classList.toggle("stale", tone === "bad");
}

function draw(state) {
  part("map-card").hidden = !state.site;
  update(part("links"), [new Text(state.links.join(" · "))]);
  for (const [id, drawPart] of Object.entries(parts)) update(part(id), drawPart(state, part(id).clientWidth));
  const on = bySource(state.receivers).filter(([, heard]) => heard.some((one) => one.state === "on")).length;
  if (state.receivers.some((one) => ["live", "overloaded"].includes(one.state))) {
    say(`${on} source${on === 1 ? "" : "s"} on`, "good");
  } else {
    say(state.receivers.length ? "No receiver is live" : "Waiting for a receiver", "");
  }
}

async function refresh() {
  let state;
  try {
    state = await (await fetch("state.json", { signal: AbortSignal.timeout(PATIENCE_MS) })).json();
  } catch {
    say("crtpulse is out of reach; trying again", "bad");
  }
  setTimeout(refresh, state ? REFRESH_MS : RETRY_MS);
  if (state) draw(state);
}

refresh();
