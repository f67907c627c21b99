import express, { type ErrorRequestHandler, type Express } from 'express';
import { asBridgeError, BridgeError, quote } from '../../base/error.js';
import { FAILURE } from '../../base/status.js';
import { problemReply } from '../../services/router.js';
import { explorerFiles } from './explorer-files.js';
import { NOTIFICATION_PATH, takeNotification, type NotificationOptions } from './notifications.js';
import { respond } from './respond.js';

/** The routes below `/.bridge/` that need no credentials: a secret URL, and files that hold no data. */
export function createOwnRoutes(options: NotificationOptions): Express {
  const app = express().disable('x-powered-by').enable('case sensitive routing');
  app.post(new RegExp(`^${NOTIFICATION_PATH.replace('.', '\\.')}\\w+$`), (request, response) =>
    takeNotification(request.path.slice(NOTIFICATION_PATH.length), request, response, options),
  );
  app.use(explorerFiles());
  app.use((request, response) => {
    const route = quote(`${request.method} ${request.path}`);
    respond(response, problemReply(new BridgeError('not-found', `the bridge has no route ${route}`)));
  });
  return app.use(refuse);
}

/** Express's own handler would show the stack. */
const refuse: ErrorRequestHandler = (error: { status?: number }, _request, response, next) => {
  if (response.headersSent) return next(error);
  const problem =
    error.status === FAILURE.precondition.http
      ? new BridgeError('precondition', 'the file does not meet the precondition')
      : asBridgeError(error);
  respond(response, problemReply(problem));
};
