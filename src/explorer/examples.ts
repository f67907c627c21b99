/** Each form of request, about the resources of `serve --demo`. */
export const EXAMPLES: Readonly<Record<string, string>> = {
  'Partial retrieve': '/building/kitchen/temperature/la?atrl=con+ct',
  'Group fan-out': '/building/temperatures/fopt/la?atrl=con',
  'JSON primitive': `{
  "m2m:rqp": {
    "op": 2,
    "to": "building/kitchen",
    "rqi": "1",
    "pc": { "m2m:atrl": ["api", "lbl"] }
  }
}`,
  'XML primitive': `<m2m:rqp xmlns:m2m="http://www.onem2m.org/xml/protocols">
  <op>2</op>
  <to>//example.net/myCSE/-/Cont1</to>
  <rqi>2</rqi>
  <pc><atrl>ri lbl rr</atrl></pc>
</m2m:rqp>`,
  'HTTP update': `PUT /building/kitchen/lamp HTTP/1.1
Content-Type: application/json

{ "cod:binSh": { "state": true } }`,
  'OCF batch retrieve': '/room?if=oic.if.b',
  'OCF batch update': `[
  { "href": "/room/light", "rep": { "value": true } },
  { "href": "/room/heating", "rep": { "temperature": 22 } }
]`,
};
