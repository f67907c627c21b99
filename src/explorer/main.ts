import { setUpCredentials } from './credentials.js';
import { byId } from './dom.js';
import { hashOf, pathOfHash, tidy } from './paths.js';
import { ResourceView } from './resource-view.js';
import { TranslateView } from './translate-view.js';
import { TreeView } from './tree-view.js';

const tree = new TreeView(byId('tree', HTMLElement));
const translator = new TranslateView();
const filter = byId('filter', HTMLInputElement);
let resource: ResourceView | undefined;

/** Shows what the URL's fragment names: `#translate`, or a resource such as `#/building/kitchen`. */
function route(): void {
  const current = location.hash === '#translate' ? 'translate' : 'browse';
  for (const view of ['browse', 'translate']) {
    byId(view, HTMLElement).hidden = view !== current;
    byId(`to-${view}`, HTMLElement).ariaCurrent = view === current ? 'page' : null;
  }
  if (current === 'translate') translator.examples.load();
  resource?.pause();
  resource = current === 'browse' ? browse(pathOfHash(location.hash)) : undefined;
  document.title = `${resource?.heading.textContent ?? 'Translate'} · SenML bridge`;
}

function browse(path: string): ResourceView {
  const view = new ResourceView(path);
  const main = byId('resource', HTMLElement);
  const hadFocus = main.contains(document.activeElement);
  main.replaceChildren(...view.elements);
  scrollTo(0, 0);
  if (hadFocus) view.heading.focus();
  byId('to-browse', HTMLAnchorElement).href = hashOf(path);
  if (!document.hidden) view.resume();
  filter.value = '';
  tree.filter('');
  void tree.select(path).then((children) => {
    if (children) view.children.show(children);
    // A collection shows only its members' Records, which do not tell its own type.
    view.showType(tree.listed(path)?.type);
  });
  return view;
}

setUpCredentials(() => {
  tree.forget();
  translator.examples.forget();
  translator.refresh();
  route();
});
byId('go', HTMLFormElement).addEventListener('submit', (event) => {
  event.preventDefault();
  location.hash = hashOf(tidy(byId('go-path', HTMLInputElement).value.trim()));
});
filter.addEventListener('input', () => {
  tree.filter(filter.value);
  resource?.children.filter(filter.value);
});
// All of a browser's tabs share six connections to a host, so one that is out of sight holds none.
document.addEventListener('visibilitychange', () => (document.hidden ? resource?.pause() : resource?.resume()));
addEventListener('hashchange', route);
route();
