package config_test

import (
	"fmt"

	"github.com/lamplighter-pki/lamplighter/config"
)

func ExampleLoad() {
	settings, err := config.Load(config.Sources{
		Environment: []string{"LAMPLIGHTER_JOBS_DEADLINE=2d"},
		Flags:       map[string]string{"rate": "100"},
	})
	if err != nil {
		panic(err)
	}
	fmt.Println(settings.Jobs.Deadline, settings.Rate)

	_, err = config.Load(config.Sources{Flags: map[string]string{"rate": "fast"}})
	fmt.Println(err)
	// Output:
	// 48h0m0s 100
	// --rate: rate: bad value "fast": want a whole number from 0 to 1000000
}
