package inspect

import "testing"

func TestPrefixOf(t *testing.T) {
	for key, want := range map[string][2]string{ // at depths 1 and 2
		"user:17:name":               {"user:", "user:17:"},
		"17:name":                    {"17:", "17:"},
		"user_17":                    {"", ""},
		":name":                      {":", ":"},
		":1:user:17:name":            {":1:user:", ":1:user:17:"},
		":12:user_17":                {":12:user_", ":12:user_"},
		":1:user17":                  {":1:user", ":1:user"},
		":1:views.decorators.cache.": {":1:views.", ":1:views.decorators."},
		":1:home":                    {":1:", ":1:"},
		":1:":                        {":1:", ":1:"},
	} {
		for i := range want {
			if got := prefixOf([]byte(key), []byte(":"), i+1); string(got) != want[i] {
				t.Errorf("%s at depth %d: got %q, want %q", key, i+1, got, want[i])
			}
		}
	}
}
