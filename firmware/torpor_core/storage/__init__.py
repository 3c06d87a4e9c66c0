"""Small records that survive damage, in RTC memory or in files."""
