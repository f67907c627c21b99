import { formatOf, Offer, parseMediaType } from '../../src/formats/media-type.js';
import { percentDecode, percentEncode, splitTarget } from '../../src/formats/request-target.js';
import { forAll, refusal, text } from '../support/codecs.js';

const RES = 'application/vnd.onem2m-res+json';

describe('media types', () => {
  const offer = new Offer(['application/json', RES, 'application/xml']);

  test.each([`${RES}; ty=4`, `${RES};ty=4`, `${RES.toUpperCase()} ; TY="4"`])('%s is one type', (header) => {
    const { type, parameters } = parseMediaType(header);
    expect([type, formatOf(type), parameters.ty]).toEqual([RES, 'json', '4']);
  });

  test.each([
    [undefined, 'application/json'],
    ['*/*', 'application/json'],
    [RES, RES],
    ['APPLICATION/XML; charset=utf-8', 'application/xml'],
    ['application/json;q=0.1, application/xml', 'application/xml'],
  ])('Accept: %s gets %s', (accept, type) => {
    expect(offer.choose(accept)).toBe(type);
  });

  test('Accept: image/png gets a refusal that lists the types', () => {
    expect(() => offer.choose('image/png')).toThrow(refusal('not-acceptable', RES));
  });
});

describe('request targets', () => {
  test.each(['//sp/cse?a=1+2&&b#c', 'http://host:1//sp/cse?a=1+2&b=#c'])(
    '%s keeps every segment and plus',
    (target) => {
      expect(splitTarget(target)).toEqual({
        path: '//sp/cse',
        query: [
          ['a', '1+2'],
          ['b', ''],
        ],
        fragment: 'c',
      });
    },
  );

  test('percent-encoding is reversible', () => {
    forAll(text, (each) => expect(percentDecode(percentEncode(each))).toBe(each));
  });

  test.each(['%', '%zz', '%ff'])('%s is refused', (each) => {
    expect(() => percentDecode(each)).toThrow(refusal('malformed', 'percent-encoded'));
  });
});
