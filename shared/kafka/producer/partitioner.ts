const SEED = 0x9747b28c
const MIX = 0x5bd1e995

/** The partition that Java's producer gives a key. An empty key is a key like any other. */
export const partitionOf = (key: Buffer, partitionCount: number): number =>
  (murmur2(key) & 0x7fffffff) % partitionCount

function murmur2(bytes: Buffer): number {
  const tail = bytes.length % 4
  let hash = SEED ^ bytes.length
  for (let at = 0; at < bytes.length - tail; at += 4) {
    const word = Math.imul(bytes.readInt32LE(at), MIX)
    hash = Math.imul(hash, MIX) ^ Math.imul(word ^ (word >>> 24), MIX)
  }
  if (tail > 0) hash = Math.imul(hash ^ bytes.readUIntLE(bytes.length - tail, tail), MIX)
  hash = Math.imul(hash ^ (hash >>> 13), MIX)
  return hash ^ (hash >>> 15)
}
