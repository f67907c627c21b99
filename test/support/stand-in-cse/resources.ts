const TY = { ae: 2, cin: 4, cb: 5, fcnt: 28, tsi: 30 };

/** One resource of the stand-in. Its children are in the order of their creation. */
export class Resource {
  children = new Map();

  constructor(root, attributes, parent = undefined, creator = undefined) {
    Object.assign(this, { root, attributes, parent, creator });
  }

  get isInstance() {
    return this.attributes.ty === TY.cin || this.attributes.ty === TY.tsi;
  }

  get instances() {
    return [...this.children.values()].filter((child) => child.isInstance);
  }

  get address() {
    return this.parent ? `${this.parent.address}/${this.attributes.rn}` : this.attributes.rn;
  }

  descendants(levels = Infinity) {
    return levels > 0 ? [...this.children.values()].flatMap((child) => [child, ...child.descendants(levels - 1)]) : [];
  }

  /** The representation, with `levels` of children in it. */
  content(levels = 0, children = this.descendants(Math.min(levels, 1))) {
    const body = structuredClone(this.attributes);
    for (const child of children) {
      (body[child.root] ??= []).push(child.content(levels - 1)[child.root]);
    }
    return { [this.root]: body };
  }
}

/** The stand-in's resource tree. It checks nothing: `operations.ts` and the profiles do. */
export class Resources {
  byId = new Map();
  serial = 0;

  constructor(profile) {
    this.profile = profile;
    const now = this.now();
    this.base = new Resource('m2m:cb', { ...profile.cseBase, ty: TY.cb, ct: now, lt: now });
    this.byId.set(this.base.attributes.ri, this.base);
  }

  /** The resource at an address, if there is one, and what follows a group's `fopt` in it. */
  find(to) {
    const { rn, csi } = this.base.attributes;
    const prefix = /^\/*/.exec(to)[0].length;
    const segments = to.slice(prefix).split('/');
    if (prefix > 0 && `/${segments[prefix - 1]}` !== csi) return {};
    const [first = rn, ...rest] = segments.slice(prefix);
    const isStructured = first === rn || first === '-';
    if (!isStructured && rest.length > 0 && !['la', 'ol', 'fopt'].includes(rest[0])) return {};

    let resource = isStructured ? this.base : this.byId.get(first);
    for (const [index, name] of rest.entries()) {
      if (name === 'fopt' && resource?.attributes.mid) return { resource, fanOut: rest.slice(index + 1) };
      const isVirtual = (name === 'la' || name === 'ol') && !resource?.children.has(name);
      if (isVirtual) resource = resource?.instances.at(name === 'la' ? -1 : 0);
      else resource = resource?.children.get(name);
    }
    return { resource };
  }

  create(parent, root, ty, given, creator) {
    const ri = ty === TY.ae ? creator : this.profile.resourceId(ty, ++this.serial);
    const now = this.now();
    const attributes = { rn: ri, ...given, ty, ri, pi: parent.attributes.ri, ct: now, lt: now };
    const resource = new Resource(root, attributes, parent, creator);
    if (ty === TY.ae) attributes.aei = ri;
    if (ty === TY.fcnt) attributes.st = 0;
    if (root === 'm2m:ts') attributes.cni = 0;
    if (root === 'm2m:cnt') Object.assign(attributes, { st: 0, cni: 0 });
    parent.children.set(attributes.rn, resource);
    this.byId.set(ri, resource);
    if (resource.isInstance) {
      this.update(parent, { cni: parent.attributes.cni + 1 });
      attributes.st = parent.attributes.st;
    }
    return resource;
  }

  update(resource, changes) {
    const { attributes } = resource;
    Object.assign(attributes, changes, { lt: this.now() });
    for (const [name, value] of Object.entries(changes)) if (value === null) delete attributes[name];
    if ('st' in attributes) attributes.st++;
    while (attributes.cni > attributes.mni) this.delete(resource.instances[0]);
  }

  delete(resource) {
    for (const each of [resource, ...resource.descendants()]) this.byId.delete(each.attributes.ri);
    resource.parent.children.delete(resource.attributes.rn);
    if (resource.isInstance) resource.parent.attributes.cni--;
  }

  now() {
    const [seconds, fraction] = new Date().toISOString().replace(/[-:Z]/g, '').split('.');
    return this.profile.hasWholeSeconds ? seconds : `${seconds},${fraction}`;
  }
}
