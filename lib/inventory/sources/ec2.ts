import { UsageError } from '../../diag/errors.ts';
import { type JsonObject, objectOf, objectsOf, textOf, withoutEmpty, withoutRepeats } from '../json.ts';
import type { Server } from '../server.ts';

/** From `aws ec2 describe-instances --output json`. */
export function parseEc2(json: JsonObject, name: string): Server[] {
  if (!Array.isArray(json.Reservations))
    throw new UsageError(`${name} has no Reservations; give the output of aws ec2 describe-instances, without --query`);
  if (json.NextToken)
    throw new UsageError(`${name} is only the first page; run aws without --max-items or --no-paginate`);
  return withoutRepeats(
    objectsOf(json.Reservations).flatMap(({ Instances }) => objectsOf(Instances).flatMap(toServer)),
  );
}

function toServer(instance: JsonObject): Server[] {
  const id = textOf(instance.InstanceId);
  if (!id) return [];
  const tags = Object.fromEntries(objectsOf(instance.Tags).map(({ Key, Value }) => [String(Key), textOf(Value) ?? '']));
  const status = textOf(objectOf(instance.State).Name) ?? 'unknown';
  const privateAddress = textOf(instance.PrivateIpAddress);
  const facts = {
    type: textOf(instance.InstanceType),
    zone: textOf(objectOf(instance.Placement).AvailabilityZone),
    vpc: textOf(instance.VpcId),
    key: textOf(instance.KeyName),
  };
  const tagNames = Object.keys(tags).map((key) => key.toLowerCase());
  const server: Server = {
    id,
    name: tags.Name || id,
    aliases: [instance.PublicDnsName, instance.PrivateDnsName].flatMap((dnsName) => textOf(dnsName) ?? []),
    // Beside a private IPv4 address, an IPv6 one says nothing of whether it can be reached from outside.
    publicAddress: textOf(instance.PublicIpAddress) ?? (privateAddress ? undefined : textOf(instance.Ipv6Address)),
    privateAddress,
    status,
    state: status === 'running' ? 'running' : ['pending', 'unknown'].includes(status) ? 'changing' : 'down',
    tags: {
      ...Object.fromEntries(Object.entries(withoutEmpty(facts)).filter(([key]) => !tagNames.includes(key))),
      ...tags,
    },
  };
  return [server];
}
