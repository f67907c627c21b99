// Valid inputs of each kind, and ways to spoil them. No text here names a host.
const { encodeCbor } = require('../../../dist/formats/cbor.js');
const { stringifyJson } = require('../../../dist/formats/json.js');
const { encodePack } = require('../../../dist/senml/index.js');
const { encodeContent } = require('../../../dist/translators/onem2m/index.js');
const { seeded } = require('../random.js');

const words = (text) => text.trim().split(/\s+/);

/** It would be a header of its own, wherever text became syntax. */
const INJECTION = '\r\nX-Injected: 1';
const TEXTS = [
  ...words(`__proto__ constructor toString length . .. - ~ _ / // % %00 %2F %23 %ff %ED%A0%80 # ? & = + , ; * " ' \\ <a>
    ]]> &#0; &amp; é 😀 -1 0 1e999 NaN 9007199254740993 true null 20261201T090000 99999999T999999 la ol fopt .bridge
    oic.if.b oic.if.ll oic.if.baseline oic.if.a oic.wk.col xmlns a:b m2m:cnt text/plain:0 application/json:1`),
  ...['', ' ', '\0', '\ud800', '\uffff', '\u2028', 'a'.repeat(1100), 'a/'.repeat(300), INJECTION],
];
const NUMBERS = [0, -0, 1, -1, 2, 3, 4, 5, 9, 28, 0.5, 255, 2 ** 28, 2 ** 31, 2 ** 53, 1e308, -1e308, 2n ** 64n - 1n];
const KEYS = words(`n bn bt bu bv bs bver v vs vb vd vlo s t ut u ct x_ op to fr rqi rvi pc fc rcn rt ty atrl m2m:atrl
  lbl mni mid con cnf ri rn pi et state href rep if links value range atr lim lvl ofst fu drt tkns gid __proto__`);
const PATHS = words(`building building/kitchen/temperature building/kitchen/temperature/la building/kitchen/lamp
  building/temperatures building/temperatures/fopt building/temperatures/fopt/la building/Cont1 cnt-kitchen -/Cont1
  ~/myCSE/building/Cont1 /example.net/myCSE/-/Cont1 2001:db8::2/3311/0 room room/light room/heating new/thing`);
const ATTRIBUTES = words('con lbl mni mid ri rn ty ct state value temperature links rt if 5850 5851');
const QUERY = words(`atrl=con+ct atrl=lbl if=oic.if.b if=oic.if.baseline if=oic.if.ll rt=oic.r.temperature ins=1 lvl=2
  rcn=4 rcn=8 rcn=6 fu=1 ty=4 lim=1 ofst=1 cra=20261201T090000 lbl=sensor href=/room* drt=2 op=3`);
const SYNTAX = [...'{}[]":,<>/&;=\\'].map((mark) => Buffer.from(mark));
const CBOR_HEADS = words('1bffffffffffffffff 5f 7f 9f bf ff c2 c4 d81c d9dfff f97c00 f97e00 f7 9affffffff e0 d0 f0');
const SPLINTERS = [...SYNTAX, ...CBOR_HEADS.map((hex) => Buffer.from(hex, 'hex')), Buffer.from('['.repeat(100))];

class Inputs {
  /** `paths` are resources beside the demo's. */
  constructor(seed, paths = []) {
    this.random = seeded(seed);
    this.paths = [...PATHS, ...paths];
  }

  below = (count) => Math.floor(this.random() * count);
  chance = (share) => this.random() < share;
  pick = (items) => items[this.below(items.length)];
  some = (most, make) => Array.from({ length: this.below(most + 1) }, make);
  text = () => this.pick(TEXTS);
  bytes = (most) => Buffer.from(this.some(most, () => this.below(256)));

  value(depth = 0) {
    return this.pick([
      this.text,
      () => this.pick(NUMBERS),
      () => this.pick([true, false, null, this.bytes(4), this.path()]),
      () => (depth > 2 ? [] : this.some(3, () => this.value(depth + 1))),
      () => Object.fromEntries(depth > 2 ? [] : this.some(3, () => [this.pick(KEYS), this.value(depth + 1)])),
    ])();
  }

  path() {
    return this.chance(0.85) ? this.pick(this.paths) : this.splice(this.pick(this.paths));
  }

  query() {
    const odd = () => `${this.pick([...QUERY, ...KEYS]).split('=')[0]}=${this.text()}`;
    return this.some(this.below(4), () => (this.chance(0.75) ? this.pick(QUERY) : odd()));
  }

  target(path = this.path(), query = this.query()) {
    const fragment = this.chance(0.1)
      ? this.pick(['#', '%23']) + this.pick([...ATTRIBUTES, 'rec=1-*', this.text()])
      : '';
    return `/${path}${query.length > 0 ? '?' : ''}${query.join('&')}${fragment}`;
  }

  pack(kind) {
    const record = () => {
      const [bn, n] = [`${this.path()}/`, this.pick(ATTRIBUTES)];
      const value = this.pick([{ v: 7 }, { v: null }, { vb: true }, { vs: this.text() }, { vd: 'WzFd', ct: '50' }]);
      return { bn, n, ...(this.chance(0.15) && { t: this.pick(NUMBERS) }), ...(kind !== 'fetch' && value) };
    };
    return [record(), ...this.some(2, record)];
  }

  resource() {
    return this.pick([
      { 'm2m:cnt': { lbl: [this.text()], mni: 2 } },
      { 'm2m:cin': { con: this.value() } },
      { 'm2m:grp': { mid: [this.path(), this.path()] } },
      { 'cod:binSh': { state: true } },
      { 'm2m:atrl': [this.pick(ATTRIBUTES), 'lbl'] },
    ]);
  }

  primitive() {
    const parts = [{ pc: this.resource() }, { rcn: this.below(12) }, { fc: { ty: [4], lim: 2 } }, { ty: 4 }];
    const base = { op: this.pick([1, 2, 2, 2, 3, 3, 4, 5, 6]), to: this.path(), fr: 'CAdmin', rqi: 'r', rvi: '3' };
    return { 'm2m:rqp': Object.assign(base, ...this.some(3, () => this.pick(parts))) };
  }

  batch() {
    const rep = () => this.pick([{ value: true }, { temperature: 21 }, { [this.pick(ATTRIBUTES)]: this.value() }]);
    const item = () => ({ href: this.pick(['/room/light', '/room/heating', '', `/${this.path()}`]), rep: rep() });
    return [item(), ...this.some(2, item)];
  }

  /** A document of a kind in a format. Its structure may be spoilt, and so may its bytes. */
  encoded(kind, format) {
    const isPack = ['pack', 'fetch', 'patch'].includes(kind);
    let document = isPack ? this.pack(kind) : this[kind]();
    while (this.chance(0.35)) document = this.spoil(document);
    let bytes;
    try {
      bytes = (isPack ? encodePack : encodeContent)(document, format);
    } catch {
      // Not every spoilt document has a form in every format.
      bytes = format === 'cbor' ? encodeCbor(this.pack()) : Buffer.from(stringifyJson(document));
    }
    return this.chance(0.2) ? this.mangle(bytes) : bytes;
  }

  spoil(value) {
    if (typeof value === 'string' && this.chance(0.6)) return this.splice(value);
    if (typeof value !== 'object' || value === null || Buffer.isBuffer(value) || this.chance(0.05)) return this.value();
    const entries = Object.entries(value);
    const at = this.below(entries.length);
    if (entries.length === 0 || this.chance(0.2)) entries.push([this.pick(KEYS), this.value()]);
    else if (this.chance(0.1)) entries.splice(at, 1);
    else if (this.chance(0.15)) entries[at][0] = this.text();
    else entries[at][1] = this.spoil(entries[at][1]);
    return Array.isArray(value) ? entries.map(([, item]) => item) : Object.fromEntries(entries);
  }

  splice(text) {
    const at = this.pick([this.below(text.length + 1), text.length]);
    return text.slice(0, at) + this.pick(['', '/']) + this.text() + text.slice(at + this.below(2));
  }

  mangle(bytes) {
    const at = this.below(bytes.length + 1);
    const added = this.pick([
      this.bytes(2),
      this.pick(SPLINTERS),
      Buffer.from(this.text()),
      bytes.subarray(at, at + 30),
    ]);
    const mangled = Buffer.concat([bytes.subarray(0, at), added, bytes.subarray(at + this.pick([0, 1, 1, 4, 1e6]))]);
    return this.chance(0.3) ? this.mangle(mangled) : mangled;
  }
}

module.exports = { INJECTION, Inputs, words };
