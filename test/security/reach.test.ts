import { namesOf, startBridge } from '../support/bridge.js';
import { tempFile } from '../support/cleanup.js';
import { EXCEPT_TEMP, startRuled } from '../support/describe-cse-rules.js';
import { openEvents } from '../support/live.js';
import { application } from '../support/onem2m.js';
import { acme, startCse } from '../support/stand-in-cse/index.js';
import { perform } from '../support/stand-in-cse/operations.js';

async function start(rules) {
  const cse = await startCse();
  return { cse, ...(await startRuled({ url: cse.url, admin: acme.admin }, rules)) };
}

const subscribedIn = ({ resources }) =>
  resources.base.descendants().flatMap(({ attributes, parent }) => (attributes.ty === 23 ? parent.attributes.rn : []));

describe('an observer', () => {
  test.each(['/sensors', '/sensors?if=oic.if.b', '/sensors/fopt?atrl=lbl', '?lvl=1'])(
    'of %s leaves no subscription on what it may not read',
    async (target) => {
      const { cse, site, bridge } = await start(EXCEPT_TEMP);
      const { status } = await openEvents(bridge.urls.http, site.ae + target);
      expect([status === 200 || target.includes('if='), subscribedIn(cse).includes('temp')]).toEqual([true, false]);
    },
  );

  test.each(['/sensors', '?lvl=1'])('of %s still hears of the rest', async (target) => {
    const { site, bridge } = await start(EXCEPT_TEMP);
    const events = await openEvents(bridge.urls.http, site.ae + target);
    await events.next();
    await site.owner.update(`${site.ae}/humidity`, { 'm2m:cnt': { mni: 77 } });
    expect((await events.next()).records).toContainEqual({ n: `${site.ae.slice(1)}/humidity/mni`, v: 77 });
  });
});

test('a refusal says so if the right to an attribute is not enough', async () => {
  const { site, app } = await start({ 'temp/mni': 'write' });
  const reasonFor = async (change) => (await app.update(site.temp, { 'm2m:cnt': change })).json['m2m:dbg'];
  expect(await reasonFor({ mni: 9 })).toMatch(/\/mni", and rights on what that attribute affects$/);
  expect(await reasonFor({ lbl: ['a'] })).toMatch(/\/lbl"$/);
});

test('a subscription can notify only a resource that the caller could notify itself', async () => {
  const { cse, site, bridge, app } = await start({ '.': 'read-write' });
  cse.resources.create(cse.resources.base, 'm2m:ae', 2, { rn: 'other' }, 'Cother');
  // The stand-in's own subscriptions take only URLs.
  cse.hook((request) => perform(request, cse.resources));
  const subscribe = (rn, nu) =>
    app.request('POST', site.temp, { 'm2m:sub': { rn, nu } }, { 'Content-Type': 'application/json;ty=23' });
  expect((await subscribe('own', [site.originator, site.ae.slice(1), cse.origin])).rsc).toBe(2001);
  for (const target of ['Cother', 'cse-in/other', '/id-in/Cother', 'Cother?ct=json']) {
    const replies = [
      await subscribe('spy', [site.originator, target]),
      await app.update(`${site.temp}/own`, { 'm2m:sub': { nu: [target] } }),
      await bridge.patch('/', [{ n: `${site.temp.slice(1)}/own/nu`, vs: target }]),
    ];
    expect(replies.map(({ status }) => status)).toEqual([403, 403, 403]);
  }
});

describe('a container whose AE the originator may not read, beside an exception,', () => {
  async function retrieveBelow(rn, creator) {
    const { url, resources } = await startCse();
    resources.create(resources.base, 'm2m:ae', 2, { rn: 'secret' }, 'Csecret');
    resources.create(
      resources.create(resources.base, 'm2m:ae', 2, { rn }, creator),
      'm2m:cnt',
      3,
      { rn: 'c' },
      'Cguest',
    );
    const rules = { 'cse-in': 'read-write', 'cse-in/secret': 'none' };
    const bridge = await startBridge({ cse: url, principals: { anonymous: { originator: 'Cguest', rules } } });
    return application(bridge.urls.http, 'Cguest').retrieve(`/cse-in/${rn}/c?atrl=rn`);
  }

  test('may be read', async () =>
    expect((await retrieveBelow('dev1', 'Cdev1')).json).toEqual({ 'm2m:cnt': { rn: 'c' } }));

  test('is refused if a CSE could take the name for the exception', async () =>
    expect((await retrieveBelow('SECRET', 'Cdev1')).rsc).toBe(4103));

  test('is refused with the cause if the name is also an ID', async () =>
    expect((await retrieveBelow('Cdev1', 'Cdev1')).text).toContain('is also a resource ID'));
});

test.each([
  ['c/con', 'c/v0/con'],
  ['c/v0', 'c/con'],
])('in the local store, a rule on %s hides %s', async (prefix, name) => {
  const instance = { rn: 'v0', ty: 4, ct: '20260101T000000', con: 'x' };
  const load = [tempFile(JSON.stringify({ 'm2m:cnt': { rn: 'c', ty: 3, 'm2m:cin': [instance] } }))];
  const namesUnder = async (rules) =>
    namesOf(await (await startBridge({ load, principals: { anonymous: { rules } } })).get('/c?lvl=1'));
  expect(await namesUnder({ c: 'read' })).toContain(name);
  expect(await namesUnder({ c: 'read', [prefix]: 'none' })).not.toContain(name);
});
