import { type AttributeValue, DynamoDBClient, UpdateItemCommand } from '@aws-sdk/client-dynamodb'
import { type Order, totalCentsOf } from './order.ts'
import type { Payment } from './payments.ts'

const client = new DynamoDBClient()

async function update(
  { orderId }: Order,
  UpdateExpression: string,
  ExpressionAttributeValues: Record<string, AttributeValue>,
  abortSignal: AbortSignal,
) {
  const command = new UpdateItemCommand({
    TableName: process.env.ORDERS_TABLE_NAME,
    Key: { id: { S: orderId } },
    UpdateExpression,
    ExpressionAttributeValues,
    ReturnValues: 'ALL_NEW',
  })
  return (await client.send(command, { abortSignal })).Attributes
}

/** Stores the order before it is charged, and resolves to the number of this try. */
export async function saveOrder(order: Order, signal: AbortSignal): Promise<number> {
  const item = await update(
    order,
    'SET customerId = :customerId, totalCents = :totalCents ADD tries :one',
    {
      ':customerId': { S: order.customerId },
      ':totalCents': { N: String(totalCentsOf(order)) },
      ':one': { N: '1' },
    },
    signal,
  )
  return Number(item?.tries?.N)
}

export async function savePayment(order: Order, payment: Payment, signal: AbortSignal) {
  await update(
    order,
    'SET paymentId = :paymentId, paidAt = if_not_exists(paidAt, :now)',
    { ':paymentId': { S: payment.id }, ':now': { N: String(Date.now()) } },
    signal,
  )
}
