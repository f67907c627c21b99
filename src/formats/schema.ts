import { Ajv, type ErrorObject, type ValidateFunction } from 'ajv';
import { BridgeError, quote } from '../base/error.js';

let ajv: Ajv | undefined;

/**
 * A function that returns its argument if it fits a JSON Schema, and otherwise throws an error that names the key.
 * The schema is compiled at the first call.
 */
// eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters -- the schema is what vouches for T
export function schemaCheck<T>(schema: object, subject: string): (value: unknown) => T {
  let validate: ValidateFunction<T> | undefined;
  return (value) => {
    // Checking our own schemas against the meta-schema would double the time that a command takes to start.
    ajv ??= new Ajv({ allowUnionTypes: true, validateSchema: false, verbose: true });
    validate ??= ajv.compile<T>(schema);
    if (validate(value)) return value;
    throw new BridgeError('malformed', `${subject}: ${(validate.errors ?? []).slice(0, 1).map(describe).join()}`);
  };
}

function describe({ instancePath, keyword, params, message = 'is not valid', parentSchema }: ErrorObject): string {
  const path = instancePath.split('/').slice(1);
  const key = (...more: unknown[]): string => quote([...path, ...more].join('.'));
  switch (keyword) {
    case 'required':
      return `${key(params.missingProperty)} is missing`;
    case 'additionalProperties':
      return `${key(params.additionalProperty)} is not a known key (${Object.keys(Object(parentSchema?.properties) as object).join(', ')})`;
    case 'enum':
      return `${key()} must be one of ${JSON.stringify(params.allowedValues)}`;
    case 'pattern':
      return `${key()} must be ${String(parentSchema?.title ?? message)}`;
    default:
      return `${path.length > 0 ? key() : 'it'} ${message}`;
  }
}
