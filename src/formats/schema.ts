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

function describe(error: ErrorObject): string {
  const { instancePath, keyword, params, message = 'is not valid', parentSchema, propertyName } = error;
  const path = [
    ...instancePath
      .split('/')
      .slice(1)
      .map((step) => step.replaceAll('~1', '/')),
    ...(propertyName === undefined ? [] : [propertyName]),
  ];
  const key = (...more: unknown[]): string => quote([...path, ...more].join('.'));
  switch (keyword) {
    case 'required':
      return `${key(params.missingProperty)} is missing`;
    case 'additionalProperties':
      return `${key(params.additionalProperty)} is not a known key (${Object.keys(Object(parentSchema?.properties) as object).join(', ')})`;
    case 'enum':
      return `${key()} must be one of ${JSON.stringify(params.allowedValues)}`;
    default:
      if (path.length === 0) return `it ${message}`;
      // A title says what a value must be in better words than a keyword does.
      return `${key()} ${parentSchema?.title === undefined ? message : `must be ${String(parentSchema.title)}`}`;
  }
}
