import { startBridge } from '../support/bridge.js';
import { closeAfterTest } from '../support/cleanup.js';
import { runCli } from '../support/cli.js';
import { buildSite } from '../support/cse-site.js';
import { application } from '../support/onem2m.js';

const {
  CSE_URL: url,
  CSE_ORIGINATOR: admin = 'CAdmin',
  SECOND_CSE_URL: secondUrl,
  SECOND_CSE_ORIGINATOR: secondAdmin = 'CAdmin',
  REGISTERED_CSE_URL: registeredUrl,
} = process.env;

const describeWith = (...needed) => (needed.every(Boolean) ? describe : describe.skip);
const siteOn = async (cse, originator) => closeAfterTest(await buildSite(cse, originator));
const mniOf = async ({ owner, temp }) => (await owner.retrieve(temp)).json['m2m:cnt'].mni;
const as = (originator) => ({ 'X-M2M-Origin': originator });
const setMni = (bridge, path, originator, target = '/') =>
  bridge.patch(target, [{ n: `${path}/mni`, v: 20 }], as(originator));
/** The roots that are no mount. */
const localRootsOf = async (bridge, mounts = 1) =>
  (await bridge.send('/.bridge/explorer/children?path=')).json.children.slice(mounts).map(({ path }) => path);

describeWith(url)(`who owns an address in front of ${url ?? 'a real CSE (needs CSE_URL)'}`, () => {
  let site, base, temp;
  beforeEach(async () => {
    site = await siteOn(url, admin);
    temp = site.temp.slice(1);
    [base] = temp.split('/');
  });

  test('a CSE that is mounted by its ID takes a patch under its name', async () => {
    const { ri } = (await application(site.root, admin).retrieve(`/${base}`)).json['m2m:cb'];
    const cse = `${site.root}${ri.startsWith('/') ? '/~' : '/'}${ri}`;
    const bridge = await startBridge({ cse, originator: admin });
    const { status } = await setMni(bridge, temp, site.originator);
    expect([status, await mniOf(site), await localRootsOf(bridge)]).toEqual([204, 20, []]);
    const doctor = await runCli(['doctor', '--cse', cse, '--originator', admin]);
    expect(doctor.stdout).toContain(`is the ID of "${base}", at ${url}`);
  }, 120_000);

  test.each([
    ['a name that is not there', () => `${url}x`],
    ['an AE', () => site.root + site.ae],
  ])('under the URL of %s nothing seems well, and doctor finds the right one', async (_, urlOf) => {
    const bridge = await startBridge({ cse: urlOf(), originator: site.originator });
    expect((await bridge.send('/.bridge/health')).json.status).not.toBe('ok');
    expect([(await setMni(bridge, 'room/s', site.originator)).status, await localRootsOf(bridge)]).toEqual([502, []]);
    const { status, stdout } = await runCli(['doctor', '--cse', urlOf(), '--originator', site.originator]);
    expect([status, stdout]).toEqual([1, expect.stringContaining(`The URL of the CSEBase is ${url}\n`)]);
  });

  test('a typo and a child of the CSEBase are refused with the likely name', async () => {
    const bridge = await startBridge({ cse: url });
    for (const [path, likely] of [
      [temp.replace(base, `${base}x`), `/${base}`],
      [temp.replace(base, base.toUpperCase()), `/${base}`],
      [`${site.name}/temp`, site.ae],
    ]) {
      const { status, json } = await setMni(bridge, path, site.originator);
      expect([status, json.detail]).toEqual([404, expect.stringContaining(`did you mean "${likely}"`)]);
    }
    expect([await mniOf(site), await localRootsOf(bridge)]).toEqual([10, []]);
  });

  test("a name that starts with the CSE-ID or a resource ID is the CSE's", async () => {
    const bridge = await startBridge({ cse: url });
    for (const [v, path] of [
      [21, `${site.csi.slice(1)}/${temp}`],
      [22, `${site.csi.slice(1)}/${site.ri}`],
      [23, site.ri],
    ]) {
      const { status } = await bridge.patch('/', [{ n: `${path.replace(',', ':2C')}/mni`, v }], as(site.originator));
      expect([path, status, await mniOf(site)]).toEqual([path, 204, v]);
    }
    expect(await localRootsOf(bridge)).toEqual([]);
  });

  test('a new root is local, for an AE, the administrator, a stranger and a caller with no originator', async () => {
    const bridge = await startBridge({ cse: url });
    const callers = { z9: as(site.originator), 'b.example': as(admin), cellar: as('Cstranger'), Cellar2: {} };
    for (const [root, headers] of Object.entries(callers)) {
      const reply = await bridge.patch('/', [{ n: `${root}/room/lamp/on`, vb: true }], headers);
      expect([root, reply.status, reply.text]).toEqual([root, 204, '']);
    }
    expect((await localRootsOf(bridge)).toSorted()).toEqual(Object.keys(callers).toSorted());
  });
});

describeWith(url, registeredUrl)('a CSE that is registered with the first (needs REGISTERED_CSE_URL)', () => {
  test.each([
    ['/~{csi}{ae}', '{id}{temp}'],
    ['/_/{sp}{csi}{ae}', '{sp}{csi}{temp}'],
    ['{csi}{ae}', '{id}{temp}'],
    ['/', '{id}{temp}'],
    ['/', '{id}/{ri}'],
    ['/', '{sp}{csi}{temp}'],
  ])('decides on a patch of %s that names %s', async (...templates) => {
    const [front, site] = [await siteOn(url, admin), await siteOn(registeredUrl, admin)];
    // The first CSE puts its ID before the originator of a request that it passes on.
    const rules = { acr: [{ acor: [site.originator, `${front.csi}/${front.originator}`], acop: 63 }] };
    const { ri } = await site.owner.create(site.ae, 1, { 'm2m:acp': { rn: 'remote', pv: rules, pvs: rules } });
    await site.owner.update(site.temp, { 'm2m:cnt': { acpi: [ri] } });
    const fields = { ...site, id: site.csi.slice(1), sp: site.spi.slice(2) };
    const [target, path] = templates.map((text) => text.replace(/\{(\w+)\}/g, (_, field) => fields[field]));

    const bridge = await startBridge({ cse: url });
    expect([(await setMni(bridge, path, admin, target)).status, await mniOf(site)]).toEqual([403, 10]);
    expect([(await setMni(bridge, path, front.originator, target)).status, await mniOf(site)]).toEqual([204, 20]);
    const n = `${path}/mni`;
    expect((await bridge.fetch(target, [{ n }], as(front.originator))).records).toEqual([{ n, v: 20 }]);
    const partial = await application(bridge.urls.http, front.originator).retrieve(
      `/~${site.csi}${site.temp}?atrl=mni`,
    );
    expect([partial.json, await localRootsOf(bridge)]).toEqual([{ 'm2m:cnt': { mni: 20 } }, []]);
  });
});

describeWith(url, secondUrl)('two CSEs (needs SECOND_CSE_URL)', () => {
  test('take one patch, all or none, and one Fetch', async () => {
    const [first, second] = [await siteOn(url, admin), await siteOn(secondUrl, secondAdmin)];
    const cses = { north: { url: secondUrl, originator: second.originator } };
    const bridge = await startBridge({ cse: url, originator: first.originator, cses });
    const temps = [first.temp.slice(1), `north/${second.name}/temp`];
    const packOf = (v) => temps.map((temp) => ({ n: `${temp}/mni`, v }));
    expect((await bridge.patch('/', packOf(20))).status).toBe(204);

    for (const failing of temps) {
      const container = failing.replace(/temp$/, 'empty');
      const refused = [
        { n: `${container}/et`, vs: '20000101T000000' },
        { n: `${container}/mbs`, v: null },
      ];
      const { json } = await bridge.patch('/', [...packOf(30), ...refused]);
      expect(json.detail).toMatch(/^record [34] [^;]*$/);
      expect([await mniOf(first), await mniOf(second)]).toEqual([20, 20]);
    }
    expect((await bridge.fetch('/', packOf(undefined))).records).toEqual(packOf(20));
  });
});
