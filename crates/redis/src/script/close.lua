-- Storing the record until the last of it stops mattering, and answering the caller.

-- About 140 years, which keeps every time a whole number.
local LONGEST = 2 ^ 52

local is_in_transit = false
for _, amount in pairs(caller.open) do
    is_in_transit = is_in_transit or amount > 0
end
if caller.held == 0 and caller.wants == 0 and not is_in_transit then
    replicas[id] = nil
end

local leases = 0
for _, replica in pairs(replicas) do
    leases = math.max(leases, replica.expires - now)
end

-- What is in transit may be dated as late as the end of the last lease.
local function recovery_of(meter)
    local in_transit = open[meter.measure] or 0
    local after = meter.count > 0 and math.ceil(in_transit * meter.period / meter.count) or meter.period
    return math.min(LONGEST, kind(meter).wait(meter, now, 0)), in_transit > 0 and after or 0
end

-- A refund does not shorten the record's life, or a replica that was told of the longer one would think it lost.
local needed = math.max(leases, record.paused - now, record.kept - now)
for _, meter in pairs(meters) do
    local recovery, after = recovery_of(meter)
    record.kept = math.max(record.kept, now + recovery)
    needed = math.max(needed, after > 0 and math.max(recovery, leases) + after or recovery)
end
if needed > 0 then
    redis.call('SET', KEYS[1], cmsgpack.pack(VERSION, record), 'PX', math.ceil(math.min(needed, LONGEST) / 1000))
elseif stored then
    redis.call('DEL', KEYS[1])
end

local wait = come_back[id] or NEVER
local reply = {
    record.born,
    now,
    granted,
    wait == NEVER and -1 or math.min(wait, LONGEST),
    #line - (caller.wants > 0 and 1 or 0),
    slots_in_use - caller.held,
    math.max(0, math.min(record.paused - now, LONGEST)),
}
for _, meter in ipairs(own_meters) do
    local recovery, after = recovery_of(meter)
    reply[#reply + 1] = math.min(kind(meter).spent(meter) + (open[meter.measure] or 0), 2 ^ 62)
    reply[#reply + 1] = recovery
    reply[#reply + 1] = math.min(after, LONGEST)
end
return reply
