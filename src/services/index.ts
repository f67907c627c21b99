import { BareRange } from './bare-range.js';
import { ExplorerService } from './explorer/explorer-service.js';
import { LinkService } from './link-service.js';
import type { OcfHost } from './ocf/host.js';
import { OcfService } from './ocf/ocf-service.js';
import { BindingService } from './onem2m/binding-service.js';
import { MessageService } from './onem2m/message-service.js';
import { Operations } from './onem2m/operations.js';
import { PrimitiveService } from './onem2m/primitive-service.js';
import { PreflightService } from './preflight-service.js';
import type { Resources } from './resources.js';
import { Router, type RouterOptions } from './router.js';
import { SenmlService } from './senml-service.js';
import { StatusService, type StatusSource } from './status-service.js';
import { UnlabelledPack } from './unlabelled-pack.js';

export interface ServiceOptions extends RouterOptions {
  readonly ocf: OcfHost;
  readonly status: StatusSource;
  /** Where the bridge listens for CoAP, once it does. */
  readonly coapUrl?: () => string | undefined;
}

/** All services behind one router. */
export function createRouter(resources: Resources, options: ServiceOptions): Router {
  const operations = new Operations(resources);
  const primitive = new PrimitiveService(resources, operations);
  const senml = new SenmlService(resources);
  const oneM2m = new BindingService(resources, operations);
  const ocf = new OcfService(resources, options.ocf, options.onError);
  const explorer = new ExplorerService(resources, ocf, options.coapUrl);
  const preflight = new PreflightService(resources);
  const routes = [
    preflight,
    new MessageService(resources, operations),
    primitive,
    explorer,
    new StatusService(resources, options.status),
    new LinkService(resources),
  ];
  // A SenML media type wins over oneM2M's headers, but a resource is plain SenML only if it is nothing else.
  const owners = [new UnlabelledPack(resources), new BareRange(resources, senml), oneM2m, ocf, senml];
  return new Router({ routes, protocols: [senml, ocf, oneM2m], owners }, resources, options);
}
