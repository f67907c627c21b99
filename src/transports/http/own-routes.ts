import express, { type Express } from 'express';
import { BridgeError, quote } from '../../base/error.js';
import { problemReply } from '../../services/router.js';
import { respond } from './respond.js';

/** The routes below `/.bridge/`. */
export function createOwnRoutes(health: () => Promise<object>): Express {
  const app = express().disable('x-powered-by').enable('case sensitive routing');
  app.get('/.bridge/health', async (_request, response) => {
    response.json(await health());
  });
  app.use((request, response) => {
    const route = quote(`${request.method} ${request.path}`);
    respond(response, problemReply(new BridgeError('not-found', `the bridge has no route ${route}`)));
  });
  return app;
}
