import Ajv from 'ajv/dist/2020';
import { detectFormat } from '../../src/formats/format.js';
import { readJson } from '../support/package.js';

export const DESCRIPTION = readJson('schemas/openapi.json');

const ajv = new Ajv({ strict: false }).addSchema(DESCRIPTION, 'openapi');
const escaped = (key) => encodeURIComponent(key.replaceAll('/', '~1'));

/** Each operation, with the JSON Pointer to it. */
export const OPERATIONS = Object.entries(DESCRIPTION.paths).flatMap(([path, item]) =>
  Object.entries(item)
    .filter(([key]) => key !== 'parameters')
    .map(([method, operation]) => ({
      ...operation,
      path,
      method: method.toUpperCase(),
      pointer: `#/paths/${escaped(path)}/${method}`,
    })),
);

/** The operation that serves a request. Any other path is more specific than that of the resources. */
export function operationOf(method, target) {
  const fits = ({ path }) =>
    new RegExp(`^${path.replace('{path}', '.*').replace('{token}', '\\w+')}(\\?|$)`).test(target);
  return OPERATIONS.filter((each) => each.method === method).findLast(fits);
}

/** An operation's response, with the pointer to where it is written. */
export function responseOf({ responses, pointer }, status) {
  const { $ref } = responses[status];
  if (!$ref) return { ...responses[status], pointer: `${pointer}/responses/${status}` };
  return { ...DESCRIPTION.components.responses[$ref.split('/').at(-1)], pointer: $ref };
}

/** What is wrong with a body of some media type, by the response or request body at `pointer`. */
export function faultOf({ content = {}, pointer }, type, bytes) {
  if (!content[type]) return `${type} is not described`;
  const [format] = /json|cbor|xml/.exec(type) ?? [];
  if (format && detectFormat(bytes) !== format) return `the body is not ${format}`;
  if (!content[type].schema) return undefined;
  const check = ajv.getSchema(`openapi${pointer}/content/${escaped(type)}/schema`);
  return check(format ? JSON.parse(bytes) : bytes.toString()) ? undefined : ajv.errorsText(check.errors);
}
