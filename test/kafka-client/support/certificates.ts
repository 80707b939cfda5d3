import { generateKeyPairSync, randomBytes, sign } from 'node:crypto'

// Node can read certificates but not make them, and `npm test` may need nothing but Node.

function der(tag, ...parts) {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)))
  const { length } = body
  const size = length < 128 ? [length] : length < 256 ? [0x81, length] : [0x82, length >> 8, length]
  return Buffer.concat([Buffer.from([tag, ...size]), body])
}

const sequence = (...parts) => der(0x30, ...parts)
const oid = (hex) => der(0x06, Buffer.from(hex, 'hex'))
const nameOf = (text) => sequence(der(0x31, sequence(oid('550403'), der(0x0c, text))))
const ECDSA_WITH_SHA256 = sequence(oid('2a8648ce3d040302'))
const IS_AUTHORITY = sequence(oid('551d13'), der(0x04, sequence(der(0x01, [0xff]))))
const FOR_LOOPBACK = sequence(oid('551d11'), der(0x04, sequence(der(0x87, [127, 0, 0, 1]))))
const FOR_ELSEWHERE = sequence(oid('551d11'), der(0x04, sequence(der(0x82, 'elsewhere.invalid'))))

function issue(name, extension, issuer) {
  const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' })
  const signed = sequence(
    der(0xa0, der(0x02, [2])),
    der(0x02, [1], randomBytes(8)),
    ECDSA_WITH_SHA256,
    nameOf(issuer?.name ?? name),
    sequence(der(0x17, '200101000000Z'), der(0x18, '99991231235959Z')),
    nameOf(name),
    publicKey.export({ type: 'spki', format: 'der' }),
    der(0xa3, sequence(extension)),
  )
  const signature = sign('sha256', signed, issuer?.key ?? privateKey)
  const text = sequence(signed, ECDSA_WITH_SHA256, der(0x03, [0], signature)).toString('base64')
  const lines = text.match(/.{1,64}/g).join('\n')
  return {
    name,
    cert: `-----BEGIN CERTIFICATE-----\n${lines}\n-----END CERTIFICATE-----\n`,
    key: privateKey.export({ type: 'pkcs8', format: 'pem' }),
  }
}

/** A new authority, and certificates from it as `{ cert, key }`. */
export function newAuthority() {
  const root = issue(`authority-${randomBytes(4).toString('hex')}`, IS_AUTHORITY)
  return {
    ca: root.cert,
    broker: issue('broker', FOR_LOOPBACK, root),
    otherHost: issue('other', FOR_ELSEWHERE, root),
    client: issue('client', FOR_ELSEWHERE, root),
  }
}
