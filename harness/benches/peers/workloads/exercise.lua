-- Works Lua's compiler, its interpreter loop (computed gotos), errors and coroutines (longjmp), and its libraries.

---@param n integer
---@return integer
local function fibonacci(n)
  return n < 2 and n or fibonacci(n - 1) + fibonacci(n - 2)
end
print("calls", fibonacci(27))

local numbers, state = {}, 1
for i = 1, 30000 do
  state = (state * 1103515245 + 12345) & 0x7fffffff
  numbers[i] = state >> 8
end
table.sort(numbers, function(a, b) return a > b end)
print("tables", numbers[1], table.remove(numbers), #table.move(numbers, 1, 10, 1, {}), table.unpack(numbers, 2, 3))

local words = {}
for word in string.rep("the quick brown fox, 42 times; ", 500):gmatch("%w+") do
  words[#words + 1] = word:upper():reverse()
end
local text = table.concat(words, " "):gsub("(%u)(%u+)", "%2%1")
print("strings", #text, text:find("%d+"), ("%5.2f %q %x"):format(math.pi, "a\n", 255))
print("packing", string.unpack("<i4z", string.pack("<i4z", -7, "seven")), utf8.len(utf8.char(228, 8364)))

local caught = 0
for i = 1, 5000 do
  if not pcall(function() return i % 3 == 0 and error({ i }) or i // (i % 5) end) then
    caught = caught + 1
  end
end
print("errors", caught, load("return +"))

local squares = 0
for square in coroutine.wrap(function() for i = 1, 20000 do coroutine.yield(i * i) end end) do
  squares = squares + square
end
print("coroutines", squares)

local Vector = {}
Vector.__add = function(a, b) return setmetatable({ x = a.x + b.x }, Vector) end
Vector.__tostring = function(v) return "(" .. v.x .. ")" end
Vector.__close = function(v) print("closed", v) end
do
  local sum <close> = setmetatable({ x = 0.5 }, Vector) + { x = 2 ^ 10 }
end

local chunk = load("local s = 0 for _, v in ipairs{...} do if v < 0 then goto next end s = s + v ::next:: end return s")
print("chunks", load(string.dump(chunk))(1, -2, 3))

for _, mode in ipairs({ "generational", "incremental" }) do
  collectgarbage(mode)
  local weak = setmetatable({}, { __mode = "v" })
  for i = 1, 50000 do weak[i % 100] = { i } end
  collectgarbage()
  print(mode, next(weak))
end
