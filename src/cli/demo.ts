import { join } from 'node:path';

export const DEMO_CONFIG = join(__dirname, '../../config/demo.json');

/** Things to try on the demo, ready to paste. */
export function demoCommands({ http }: { readonly http: string }): string {
  const etch = "-H 'Content-Type: application/senml-etch+json'";
  return `
# A partial retrieve: two attributes of the latest temperature
curl '${http}/building/kitchen/temperature/la?atrl=con+ct'

# The specification's example, in XML
curl -H 'Accept: application/xml' '${http}//example.net/myCSE/-/Cont1?atrl=ri+lbl+rr'

# One attribute of every member of a group
curl '${http}/building/temperatures/fopt/la?atrl=con'

# A resource as SenML
curl -H 'Accept: application/senml+json' '${http}/building/kitchen/lamp'

# Change a oneM2M lamp and RFC 8790's light, both or neither
curl -X PATCH ${etch} -d '[{"n":"building/kitchen/lamp/state","vb":true},{"n":"2001:db8::2/3311/0/5851","v":10}]' '${http}/'

# Fetch both
curl ${etch} -d '[{"n":"building/kitchen/lamp/state"},{"n":"2001:db8::2/3311/0/5851"}]' '${http}/'
`;
}
