import { randomBytes } from 'node:crypto';
import { setTimeout } from 'node:timers/promises';
import { application } from './onem2m.js';

/** What a real CSE cannot keep, and no bridge can restore: the order of labels, or of the instances of one second. */
const LOSES = process.env.CSE_LOSES?.split(',') ?? [];

export const LABELS = LOSES.includes('labelOrder') ? ['sensor', 'unit:Cel'] : ['unit:Cel', 'sensor'];

/** Attributes with `lbl` as a list. OM2M writes one label as text, and none as `""`. */
export function withLabelList(attributes) {
  const { lbl } = attributes;
  if (typeof lbl === 'string') return { ...attributes, lbl: lbl === '' ? [] : [lbl] };
  return lbl && LOSES.includes('labelOrder') ? { ...attributes, lbl: lbl.toSorted() } : attributes;
}

/** Resolves when an instance that is created next will count as later than those before it. */
export async function nextInstant() {
  if (LOSES.includes('instanceOrder')) await setTimeout(1010 - (Date.now() % 1000));
}

/** An instance to create. It has a name only for a CSE that takes the last name for the latest. */
export function nextInstance(con) {
  return { 'm2m:cin': { con, ...(LOSES.includes('creationOrder') && { rn: `w${Date.now()}` }) } };
}

/** The order of a longer history does not matter to any test. */
const ORDERED_READINGS = 3;

/** OM2M's resource IDs are SP-relative. */
const relative = (id) => id.split('/').at(-1);

/**
 * Registers an AE on a CSE and builds below it what the partial retrieve forms need. `admin` reads the CSE's IDs
 * from its CSEBase, and gives the AE a policy if it needs one. `close` removes it all.
 */
export async function buildSite(cseUrl, admin) {
  const [, root, basePath] = /^(.*)(\/[^/]+)\/?$/.exec(cseUrl);
  const base = await application(root, admin).retrieve(basePath);
  if (base.rsc !== 2000) throw new Error(`${admin} cannot read ${cseUrl}: ${base.rsc} ${base.text}`);
  const { csi: cseId, spi = '//example.net' } = base.json['m2m:cb'];
  const csi = `/${relative(cseId)}`;

  const name = `forms${randomBytes(4).toString('hex')}`;
  const originator = `C${name}`;
  const owner = application(root, originator);
  const ae = `${basePath}/${name}`;
  await owner.create(basePath, 2, { 'm2m:ae': { rn: name, api: 'Nforms', rr: true, srv: ['3'] } });
  const close = async () => {
    const { rsc, text } = await owner.delete(ae);
    if (rsc !== 2002) throw new Error(`cannot remove ${ae}: ${rsc} ${text}`);
  };

  const container = async (rn, attributes = {}, readings = []) => {
    const { ri } = await owner.create(ae, 3, { 'm2m:cnt': { rn, ...attributes } });
    for (const [index, con] of readings.entries()) {
      if (index > 0 && index < ORDERED_READINGS) await nextInstant();
      await owner.create(`${ae}/${rn}`, 4, { 'm2m:cin': { rn: `v${index}`, con } });
    }
    return relative(ri);
  };
  const group = async (rn, members) => {
    const mid = members.map((member) => `${ae.slice(1)}/${member}`);
    return relative((await owner.create(ae, 9, { 'm2m:grp': { rn, mt: 3, mnm: 10, mid } })).ri);
  };
  try {
    const rules = { acr: [{ acor: [originator], acop: 63 }] };
    // OM2M gives an AE the CSEBase's policy, which has no rule for it.
    if ((await owner.retrieve(ae)).rsc === 4103) {
      const administrator = application(root, admin);
      const { ri } = await administrator.create(ae, 1, { 'm2m:acp': { rn: 'self', pv: rules, pvs: rules } });
      await administrator.update(ae, { 'm2m:ae': { acpi: [ri] } });
    }
    const ri = await container('temp', { lbl: LABELS, mni: 10 }, ['20.5', '21.5', '22.5']);
    await container('humidity', { lbl: ['sensor'] }, ['40']);
    await container('empty');
    const policy = await owner.create(ae, 1, { 'm2m:acp': { rn: 'owner', pv: rules, pvs: rules } });
    await container('secret', { acpi: [policy.ri] });
    const groupId = await group('sensors', ['temp', 'humidity']);
    await group('patchy', ['temp', 'empty']);
    await nextInstant();
    const temp = `${ae}/temp`;
    return { root, originator, owner, name, ae, temp, ri, groupId, csi, spi, container, close };
  } catch (error) {
    await close();
    throw error;
  }
}
