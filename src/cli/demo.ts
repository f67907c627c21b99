import { join } from 'node:path';

export const DEMO_CONFIG = join(__dirname, '../../config/demo.json');

/** Things to try on the demo, ready to paste. */
export function demoCommands({ http, coap }: { readonly http: string; readonly coap?: string }): string {
  const etch = "-H 'Content-Type: application/senml-etch+json'";
  return `
# The explorer, in a browser: ${http}/.bridge/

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

# An OCF collection through its batch interface, and the same members as SenML
curl '${http}/room?if=oic.if.b'
curl -H 'Accept: application/senml+json' '${http}/room'

# A batch UPDATE: the light on, and the heating to 22 degrees
curl -H 'Content-Type: application/json' -d '[{"href":"/room/light","rep":{"value":true}},{"href":"/room/heating","rep":{"temperature":22}}]' '${http}/room?if=oic.if.b'
${coap === undefined ? '' : coapCommands(coap)}`;
}

function coapCommands(coap: string): string {
  return `
# Over CoAP, with libcoap's client: discovery, a batch in JSON, an iPATCH and a FETCH
coap-client-notls -A 50 '${coap}/oic/res?rt=oic.wk.col'
coap-client-notls -A 50 '${coap}/room?if=oic.if.b&rt=oic.r.temperature'
coap-client-notls -m ipatch -t 320 -e '[{"n":"room/light/value","vb":false}]' '${coap}/room'
coap-client-notls -m fetch -t 320 -e '[{"n":"room/light/value"},{"n":"room/humidity/humidity"}]' '${coap}/room'
`;
}
