import middy from '@middy/core'
import {
  deadLetter,
  deadline,
  eachRecord,
  failFastRetry,
  idempotency,
  json,
  metrics,
} from 'kafka-lambda-kit'
import { poller } from 'kafka-lambda-kit/kafka'
import { Order, totalCentsOf } from '../orders/order.ts'

/** Writes a line for each sale, for a report that can be a minute behind. */
const recordSales = middy(
  eachRecord({ value: json(Order.nullable()) }, ({ value: order }) => {
    if (order === null) return
    const sale = { message: 'Sale', orderId: order.orderId, totalCents: totalCentsOf(order) }
    console.log(JSON.stringify(sale))
  }),
)
  .use(deadline())
  .use(failFastRetry())
  .use(idempotency())
  .use(deadLetter())
  .use(metrics())

/** A schedule invokes it. The handler inside is one that a mapping could invoke just as well. */
export const handler = poller(recordSales)
