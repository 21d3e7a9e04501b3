// The bridge's status page. It polls api/status and redraws every card from `state`. The history, the last trip and
// the events are fetched less often, and only for the pack that is shown.

import { element, morph, plot } from './plot.js';

const POLL_MS = 500;
const OLD_MS = 2500;
const TIMEOUT_MS = 5000;
const DETAILS_MS = 5000;
const SPANS = { 'last-hour': 'Hour', 'last-day': 'Day' };
const LIVE_ROWS = 600;
const EVENTS_SHOWN = 8;

// These two match the daemon's idle current and the margins of its near-limit warnings.
const IDLE_A = 0.05;
const NEAR_V = { high: 0.05, low: 0.15 };

const state = { status: null, receivedMs: Date.now(), span: 'last-hour', details: {}, live: {}, lastFetch: {} };

const known = Number.isFinite;
const byId = (id) => document.getElementById(id);
const words = (name) => name.replace(/_/g, ' ');
const pill = (kind, text) => element('span', { class: `pill ${kind}` }, text);
const note = (text) => element('p', { class: 'faint' }, text);
const heading = (text, ...rest) => element('div', { class: 'heading' }, element('h2', {}, text), rest);

function amount(value, places, unit) {
  // Adding zero turns a rounded -0 into 0.
  return known(value) ? `${(Number(value.toFixed(places)) + 0).toFixed(places)}\u00a0${unit}` : '–';
}

function energy(wh) {
  return wh >= 1000 ? amount(wh / 1000, wh < 1e5 ? 1 : 0, 'kWh') : amount(wh, 0, 'Wh');
}

function duration(seconds) {
  if (seconds < 90) return `${Math.round(seconds)} s`;
  if (seconds < 5400) return `${Math.round(seconds / 60)} min`;
  return seconds < 172800 ? `${(seconds / 3600).toFixed(1)} h` : `${Math.round(seconds / 86400)} days`;
}

function clock(unixS) {
  const date = new Date(unixS * 1000);

  if (date.toDateString() === new Date().toDateString()) return date.toLocaleTimeString();
  return date.toLocaleString([], { month: 'short', day: 'numeric', hour: 'numeric', minute: '2-digit' });
}

function bar(part, kind = '') {
  const width = known(part) ? Math.min(Math.max(part, 0), 1) * 100 : 0;

  return element('div', { class: `bar ${kind}` }, element('i', { style: `width:${width.toFixed(1)}%` }));
}

function facts(pairs) {
  return element('dl', {}, pairs.map(([name, value]) =>
    element('div', {}, element('dt', {}, name), element('dd', {}, value))));
}

function chosenPack() {
  return state.status.packs.find((pack) => `#${pack.id}` === location.hash) || state.status.packs[0];
}

function title(pack) {
  const shared = state.status.packs.some((other) => other !== pack && other.name === pack.name);

  return shared ? `${pack.name} (${pack.id})` : pack.name;
}

function health(pack) {
  if (!pack.available) return pill('bad', 'Unavailable');
  if (pack.faults.length > 0) return pill('bad', pack.faults.map((fault) => words(fault.name)).join(', '));
  if ((pack.near_limits || []).length > 0) return pill('warn', `Near ${pack.near_limits.map(words).join(', ')}`);
  return pill('good', 'No fault');
}

function activity(source) {
  if (!source.available) return 'No fresh reading';
  if (!known(source.current_a)) return '';
  if (Math.abs(source.current_a) <= IDLE_A) return 'At rest';
  if (source.current_a > 0)
    return `Charging${known(source.time_to_full_s) ? `, full in ${duration(source.time_to_full_s)}` : ''}`;
  return `Discharging${known(source.time_to_empty_s) ? `, empty in ${duration(source.time_to_empty_s)}` : ''}`;
}

function socDisplay(source) {
  const gauged = known(source.soc_pct);

  return [
    element('div', { class: 'charge' },
      element('b', {}, gauged ? amount(source.soc_pct, 0, '%') : amount(source.pack_v, 2, 'V')),
      element('span', { class: 'faint' }, activity(source))),
    gauged && bar(source.soc_pct / 100, source.soc_pct < 15 ? 'near' : ''),
  ];
}

function electricalFacts(source) {
  return [
    ['Voltage', amount(source.pack_v, 2, 'V')],
    ['Current', amount(source.current_a, 1, 'A')],
    ['Power', amount(source.power_w, 0, 'W')],
  ];
}

function batteryCard({ battery, packs }, chosen) {
  if (packs.length < 2) return [];
  return [
    heading('Battery', pill(battery.available_packs === battery.packs ? 'good' : 'bad',
      `${battery.available_packs} of ${battery.packs} packs available`)),
    socDisplay(battery),
    facts([...electricalFacts(battery),
      ['Charge limit (CCL)', amount(battery.limits.charge_a, 0, 'A')],
      ['Discharge limit (DCL)', amount(battery.limits.discharge_a, 0, 'A')],
      ['Remaining', energy(battery.remaining_wh)]]),
    element('nav', { class: 'packs', 'aria-label': 'Packs' }, packs.map((pack) =>
      element('a', { href: `#${pack.id}`, 'aria-current': pack === chosen },
        element('div', { class: 'heading' }, element('b', {}, title(pack)), health(pack)),
        element('small', {}, [[pack.soc_pct, 0, '%'], [pack.pack_v, 2, 'V'], [pack.current_a, 1, 'A']]
          .filter(([value]) => known(value)).map((row) => amount(...row)).join(' · '))))),
  ];
}

function faultsCard({ packs }) {
  const entries = packs.flatMap((pack) => (pack.faults || []).map((fault) => element('div', {},
    element('b', {}, packs.length > 1 && `${title(pack)}: `, fault.message),
    element('p', {}, 'Lasts until ', fault.releases_when),
    element('small', {}, `Since ${clock(Date.parse(fault.since) / 1000)}`,
      fault.locked_out && ' · locked out until you run bmsctl clear'))));

  return entries.length > 0 ? [heading(entries.length > 1 ? 'Faults' : 'Fault'), entries] : [];
}

// The name's initial labels the limits: CCL and CVL for charge, DCL and DVL for discharge.
function fetTile(pack, direction, name) {
  const confirmed = pack.gates && pack.gates_known !== false;
  const [kind, word] = confirmed ? (pack.gates[direction] ? ['good', 'on'] : ['bad', 'off']) : ['unknown', 'unknown'];
  const volts = pack.limits[`${direction}_v`];

  return element('div', { class: kind },
    element('b', {}, `${name} ${word}`),
    element('small', {}, `${name[0]}CL ${amount(pack.limits[`${direction}_a`], 0, 'A')}`),
    known(volts) && element('small', {}, `${name[0]}VL ${amount(volts, 1, 'V')}`));
}

function chargeCard(pack) {
  return [
    heading(title(pack), element('span', {}, pack.simulated && [pill('warn', 'Simulated'), ' '], health(pack))),
    socDisplay(pack),
    element('div', { class: 'fets' }, fetTile(pack, 'charge', 'Charge'), fetTile(pack, 'discharge', 'Discharge')),
    facts([...electricalFacts(pack),
      ...[['Remaining', pack.remaining_wh], ['Energy in', pack.energy_in_wh], ['Energy out', pack.energy_out_wh]]
        .filter((row) => known(row[1])).map(([name, wh]) => [name, energy(wh)])]),
  ];
}

function cellRow(pack, volts, number) {
  const low = known(pack.undervoltage_v) ? pack.undervoltage_v : 2;
  const high = known(pack.overvoltage_v) ? pack.overvoltage_v : 4.3;
  const beyond = pack.faults.some((fault) => fault.cell === number) || volts >= high || volts <= low;
  const near = volts > high - NEAR_V.high || volts < low + NEAR_V.low;

  return [
    element('small', {}, number),
    bar(Math.max((volts - low) / (high - low), 0.02), beyond ? 'beyond' : (near ? 'near' : '')),
    element('span', {}, amount(volts, 3, 'V')),
    element('small', {}, pack.balancing.includes(number) && 'balancing'),
  ];
}

function cellsCard(pack) {
  if (!pack.available) return [heading('Cells'), note('No fresh reading.')];

  const sensors = (pack.temps_c || []).map((degrees, index) =>
    [`Sensor ${index + 1}`, known(degrees) ? amount(degrees, 1, '°C') : pack.thermistors[index]]);

  if (known(pack.board_temp_c)) sensors.push(['Board', amount(pack.board_temp_c, 1, '°C')]);
  return [
    heading('Cells', element('small', {}, `Trip at ${amount(pack.undervoltage_v, 2, 'V')} and ${amount(pack.overvoltage_v, 2, 'V')}`)),
    element('div', { class: 'cells' }, pack.cells_v.map((volts, index) => cellRow(pack, volts, index + 1))),
    facts([['Spread', amount((pack.cell_max_v - pack.cell_min_v) * 1000, 0, 'mV')], ...sensors]),
  ];
}

// An empty card is hidden and has no width. So measure the pack's card, which is as wide and is never empty.
const plotWidth = () => Math.max(byId('charge').clientWidth - 32, 200);
const CELL_PLOT = { title: 'Lowest and highest cell, V', keys: ['cell_min_v', 'cell_max_v'], minSpan: 0.02 };
const CURRENT_PLOT = { title: 'Current, A', keys: ['current_a'], minSpan: 2 };
const PEAK_PLOT = { title: 'Lowest and highest current, A', keys: ['current_min_a', 'current_max_a'], minSpan: 2 };
const TEMPERATURE_PLOT = { title: 'Lowest and highest temperature, °C', keys: ['temp_min_c', 'temp_max_c'], minSpan: 4 };
const SOC_PLOT = { title: 'State of charge, %', keys: ['soc_pct'], minSpan: 4 };

// Returns the history that bmsd has stored, followed by the newer readings that this page has polled.
function historyRows(pack, stored) {
  const rows = stored.map((row) => ({ ...row, t: row.time_s }));
  const end = rows.length > 0 ? rows[rows.length - 1].t : 0;

  rows.push(...(state.live[pack.id] || []).filter((row) => row.t > end));
  return rows.map((row, index) => ({
    ...row, gap: index > 0 && row.t - rows[index - 1].t > 2 * (rows[index - 1].measured_s || 0) + 10,
  }));
}

function historyCard(pack, details) {
  const rows = historyRows(pack, (details[state.span] || {}).history || []);

  return [
    heading('History', element('span', {}, Object.entries(SPANS).map(([span, name]) =>
      element('button', { 'data-span': span, 'aria-pressed': span === state.span }, name)))),
    rows.length === 0 && note('Nothing yet.'),
    [SOC_PLOT, CURRENT_PLOT, CELL_PLOT].map((kind) => plot({ ...kind, rows, width: plotWidth(), label: clock })),
  ];
}

function tripCard(record) {
  if (!record || !record.trip) return [heading('Last trip'), note(record ? 'Nothing has tripped.' : 'Not known.')];

  const { trip } = record;
  const subject = `${trip.fault} ${trip.check || ''} ${trip.sensor ? 'temperature' : ''}`;
  const faultPlot = [
    [/_hot|_cold|temperature/, TEMPERATURE_PLOT],
    [/current|short|shunt|body_diode/, PEAK_PLOT],
    [/voltage|cell|sensor_mismatch/, CELL_PLOT],
  ].filter(([pattern]) => pattern.test(subject)).map((pair) => pair[1])[0];
  const rows = record.trace.map((row) => ({ ...row, t: row.offset_s }));

  return [
    heading('Last trip', element('small', {}, clock(trip.time_s))),
    element('p', {}, trip.message),
    note(record.released_at ? `Released at ${clock(Date.parse(record.released_at) / 1000)}.` : `Lasts until ${record.releases_when}`),
    [CELL_PLOT, PEAK_PLOT, faultPlot === TEMPERATURE_PLOT && TEMPERATURE_PLOT].filter(Boolean).map((kind) => plot({
      ...kind,
      rows,
      width: plotWidth(),
      label: (t) => `${t >= 0.5 ? '+' : ''}${amount(t, 0, 's')}`,
      limit: kind === faultPlot ? trip.limit : null,
      moment: 0,
    })),
  ];
}

function eventsCard(record) {
  const events = record ? record.events.slice(-EVENTS_SHOWN).reverse() : [];

  return events.length === 0 ? [] : [
    heading('Events'),
    element('div', { class: 'list' }, events.map((event) =>
      [element('time', {}, clock(event.time_s)), element('span', {}, event.message)])),
  ];
}

function notesCard(pack, outputs) {
  const down = Object.keys(outputs).filter((name) => !outputs[name]);
  const notes = [...down.map((name) => `The bridge's ${name.toUpperCase()} output is down; its log says why.`), ...pack.warnings || []];

  return notes.length === 0 ? [] : [heading('Warnings'), notes.map((text) => element('p', {}, text))];
}

function bannerText(silentMs) {
  if (silentMs > OLD_MS)
    return `The bridge does not answer, so this data is old. It last answered at ${clock(state.receivedMs / 1000)}.`;

  const missing = state.status ? state.status.packs.filter((pack) => !pack.available) : [];

  if (missing.length > 3) return `${missing.length} packs are unavailable: their data is old or missing.`;
  return missing.map((pack) =>
    `${title(pack)} is unavailable: ${pack.connected ? 'its reading is stale' : 'bmsd does not answer'}, so its data is too old to show.`).join(' ');
}

function show(id, content) {
  morph(byId(id), [...element('div', {}, content).childNodes]);
}

function renderLink() {
  const silentMs = Date.now() - state.receivedMs;
  const text = bannerText(silentMs);
  const [kind, word] = silentMs > OLD_MS ? ['bad', 'Old data'] : (text ? ['warn', 'Data missing'] : ['good', 'Live']);

  document.body.classList.toggle('old', silentMs > OLD_MS);
  show('banner', text && element('p', { class: 'notice bad' }, text));
  if (!state.status && !text) return;
  byId('link').className = `pill ${kind}`;
  show('link', word);
}

function render() {
  renderLink();
  if (!state.status) return;

  const pack = chosenPack();
  const details = state.details[pack.id] || {};

  document.title = `${state.status.site} · bmsd`;
  show('site', state.status.site);
  show('battery', batteryCard(state.status, pack));
  show('faults', faultsCard(state.status));
  show('charge', chargeCard(pack));
  show('cells', cellsCard(pack));
  show('history', historyCard(pack, details));
  show('trip', tripCard(details['last-trip']));
  show('events', eventsCard(details.events));
  show('notes', notesCard(pack, state.status.outputs));
}

// Returns null if the request fails or times out. The banner then reports the old data.
async function get(path) {
  const abort = new AbortController();
  const timer = setTimeout(() => abort.abort(), TIMEOUT_MS);

  try {
    const response = await fetch(`api/${path}`, { signal: abort.signal });

    return response.ok ? await response.json() : null;
  } catch (error) {
    return null;
  } finally {
    clearTimeout(timer);
  }
}

// Fetches the history, the last trip and the events: every few seconds, and at once when the faults change.
function refreshDetails() {
  const { id, faults, connected } = chosenPack();
  const reason = JSON.stringify([id, connected, state.span, (faults || []).map((fault) => fault.since)]);
  const changed = reason !== state.lastFetch.reason;

  if (!changed && Date.now() < state.lastFetch.next) return;
  // The bridge caches a reply for a second, so the first one after a change may be older than it. Ask again soon.
  state.lastFetch = { reason, next: Date.now() + (changed ? 1200 : DETAILS_MS) };
  if (!connected) return;
  [state.span, 'last-trip', 'events'].forEach(async (name) => {
    const record = await get(`packs/${id}/${name}`);

    if (record) state.details[id] = { ...state.details[id], [name]: record };
  });
}

function accept(status) {
  state.status = status;
  state.receivedMs = Date.now();
  status.packs.filter((pack) => pack.available).forEach(({ id, time, soc_pct, current_a, cell_min_v, cell_max_v }) => {
    const row = { t: Date.parse(time) / 1000, soc_pct, current_a, cell_min_v, cell_max_v };

    state.live[id] = [...(state.live[id] || []).filter((old) => old.t < row.t), row].slice(-LIVE_ROWS);
  });
  refreshDetails();
  render();
}

async function poll() {
  const status = await get('status');

  setTimeout(poll, POLL_MS);
  if (status) accept(status);
}

byId('history').addEventListener('click', (event) => {
  state.span = event.target.dataset.span || state.span;
  render();
});
window.addEventListener('hashchange', render);
window.addEventListener('resize', render);
setInterval(renderLink, POLL_MS);
poll();
