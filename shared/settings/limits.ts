/** Input limits. Lambda delivers at most 6 MiB and 10,000 records. */
export const LIMITS = {
  eventBytes: 32 * 1024 * 1024,
  records: 100_000,
  jsonDepth: 512,
} as const

/** What Kafka accepts as a topic's name. */
export const TOPIC_NAME = /^(?!\.\.?$)[\w.-]{1,249}$/
