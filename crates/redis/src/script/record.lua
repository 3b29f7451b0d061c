-- Opening the record, and bringing it up to the present. The crate's README describes its fields.

local VERSION = 1

local time = redis.call('TIME')
local now = time[1] * 1000000 + time[2]

local record = { born = now, now = now, paused = 0, kept = 0, meters = {}, replicas = {}, line = {} }
local stored = redis.call('GET', KEYS[1])
if stored then
    local is_read, offset, version = pcall(cmsgpack.unpack_one, stored)
    if not is_read or type(version) ~= 'number' or version > VERSION then
        return redis.error_reply('BATONFORMAT ' .. (type(version) == 'number' and version or 'unknown'))
    end
    is_read, offset, record = pcall(cmsgpack.unpack_one, stored, offset)
    if not is_read or type(record) ~= 'table' or not record.line then
        return redis.error_reply('BATONFORMAT unknown')
    end
    -- After a failover the clock may be behind.
    now = math.max(now, record.now)
    record.now = now
end
local meters, replicas, line = record.meters, record.replicas, record.line

-- A replica with other limits can empty a bucket, but not run it into a debt that would outlast the deploy.
local function charge(replica, measure, amount)
    for name, meter in pairs(meters) do
        if meter.measure == measure and amount > 0 then
            local is_foreign = kind(meter) == Bucket and not replica.capacities[name]
            local most = is_foreign and math.max(meter.debt, meter.capacity * meter.period)
            kind(meter).charge(meter, now, amount)
            meter.debt = most and math.min(meter.debt, most) or meter.debt
        end
    end
end

local function leave_line(id)
    for place = #line, 1, -1 do
        if line[place] == id then
            table.remove(line, place)
        end
    end
end

for id, meter in pairs(meters) do
    kind(meter).advance(meter, now)
    if meter.wanted <= now and kind(meter).spent(meter) == 0 then
        meters[id] = nil
    end
end

for id, replica in pairs(replicas) do
    if replica.expires <= now then
        -- Its slots come back, and the requests that it had in transit are dated now.
        for measure, amount in pairs(replica.open) do
            charge(replica, measure, amount)
        end
        replicas[id] = nil
        leave_line(id)
    elseif replica.offered > 0 and replica.offer_lapses <= now then
        replica.offered, replica.wants = 0, 0
        leave_line(id)
    end
end
